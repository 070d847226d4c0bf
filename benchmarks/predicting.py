"""`pcgflow predict` with the shipped model on a folder and on one file, and `pcgflow --help`, each from a new process.

Usage: python benchmarks/predicting.py [FOLDER]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measuring import recordings_to_time, seconds

from pcgflow.corpora.audio.decoding import find_audio, read_audio


def main(folder: Path, kind: str, outside: Path) -> None:
    files = find_audio(folder)
    pcgflow = [sys.executable, "-m", "pcgflow"]
    audio_s = sum(read_audio(file).seconds for file in files)
    print(f"pcgflow --help: {seconds([*pcgflow, '--help'], outside):.2f} s")
    print(f"pcgflow predict on one file: {seconds([*pcgflow, 'predict', str(files[0])], outside):.1f} s")
    started = time.perf_counter()
    subprocess.run([*pcgflow, "predict", folder, "--format", "csv"], cwd=outside, check=True, capture_output=True)
    speed = audio_s / (time.perf_counter() - started)
    print(f"pcgflow predict on {len(files)} {kind} recordings, {audio_s / 3600:.1f} h: {speed:,.0f} times real time")


if __name__ == "__main__":
    with recordings_to_time() as (folder, kind), tempfile.TemporaryDirectory() as scratch:
        main(folder, kind, Path(scratch))

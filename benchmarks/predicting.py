"""`predict`, `segment` and `measure` on a folder, `predict` on one file, and `--help`, each from a new process.

Usage: [BASELINE=another/pcgflow] python benchmarks/predicting.py [FOLDER]
"""

import subprocess
import tempfile
import time
from pathlib import Path

from measuring import commands, recordings_to_time, seconds

from pcgflow.corpora.audio.decoding import find_audio, read_audio


def main(folder: Path, kind: str, outside: Path) -> None:
    files = find_audio(folder)
    audio_s = sum(read_audio(file).seconds for file in files)
    print(f"{len(files)} {kind} recordings, {audio_s / 3600:.1f} h")
    for name, pcgflow in commands().items():
        print(f"{name} --help: {seconds([*pcgflow, '--help'], outside):.2f} s")
        print(f"{name} predict on one file: {seconds([*pcgflow, 'predict', str(files[0])], outside):.2f} s")
        for command in ("predict", "segment") if name == "baseline" else ("predict", "segment", "measure"):
            started = time.perf_counter()
            subprocess.run(
                [*pcgflow, command, folder, "--format", "jsonl"], cwd=outside, check=True, capture_output=True
            )
            print(f"{name} {command} on all: {audio_s / (time.perf_counter() - started):,.0f} times real time")


if __name__ == "__main__":
    with recordings_to_time() as (folder, kind), tempfile.TemporaryDirectory() as scratch:
        main(folder, kind, Path(scratch))

"""The segmenter's speed on one core, its growth with the length, and the start of `pcgflow segment`.

Usage: python benchmarks/segmenter.py [FOLDER]; without a folder of recordings, simulated ones are timed.
"""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile
from measuring import recordings_to_time, seconds
from threadpoolctl import threadpool_limits

from pcgflow.corpora.audio.decoding import find_audio, read_audio
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.simulated.hearts import Heart, simulate
from pcgflow.features.segmentation.methods import shipped_segmenter


def timed(segment: Callable[[np.ndarray], object], samples: np.ndarray) -> float:
    started = time.perf_counter()
    segment(samples)
    return time.perf_counter() - started


def main(folder: Path, kind: str, method: str) -> None:
    print(method)
    segment = shipped_segmenter(method)
    threadpool_limits(1)
    recordings = [read_audio(file).samples for file in find_audio(folder)]
    segment(recordings[0])
    audio_s = sum(map(len, recordings)) / RATE_HZ
    speed = audio_s / sum(timed(segment, samples) for samples in recordings)
    print(f"{len(recordings)} {kind} recordings, {audio_s / 3600:.1f} h: {speed:,.0f} times real time")

    for minutes in (1, 6, 60):
        samples, _ = simulate(60 * minutes, Heart(rate_bpm=60, final_rate_bpm=100))
        elapsed = min(timed(segment, samples) for _ in range(2))
        tracemalloc.start()
        segment(samples)
        _, peak_bytes = tracemalloc.get_traced_memory()
        print(f"{minutes} simulated minutes: {elapsed:.3f} s, {peak_bytes / 1e6:.1f} MB peak")
        tracemalloc.stop()

    with tempfile.TemporaryDirectory() as scratch:
        soundfile.write(f"{scratch}/a.wav", recordings[0], RATE_HZ)
        command = [sys.executable, "-m", "pcgflow", "segment", f"{scratch}/a.wav", "--method", method]
        print(f"pcgflow segment on one file: {seconds(command, Path(scratch)):.1f} s")


if __name__ == "__main__":
    with recordings_to_time() as (folder, kind):
        for method in ("network", "springer"):
            main(folder, kind, method)

"""The segmenter's speed on one core, its growth with the length, and the start of `pcgflow segment`.

Usage: python benchmarks/segmenter.py [FOLDER]; without a folder of recordings, simulated ones are timed.
"""

import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import soundfile
from threadpoolctl import threadpool_limits

from pcgflow.corpora.audio import RATE_HZ, find_audio, read_audio
from pcgflow.corpora.simulator import Heart, simulate
from pcgflow.features.segmentation.segmenter import shipped_segmenter


def timed(function, *arguments, **options) -> float:
    started = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - started


def main(folder: str | None = None) -> None:
    segment = shipped_segmenter()
    threadpool_limits(1)
    if folder:
        recordings = [read_audio(file).samples for file in find_audio(Path(folder))]
    else:
        recordings = [simulate(20, Heart(rate_bpm=50 + i), seed=i)[0] for i in range(100)]
    segment(recordings[0])
    audio_s = sum(map(len, recordings)) / RATE_HZ
    speed = audio_s / sum(timed(segment, samples) for samples in recordings)
    print(
        f"{len(recordings)} {'real' if folder else 'simulated'} recordings, "
        f"{audio_s / 3600:.1f} h: {speed:,.0f} times real time"
    )

    for minutes in (1, 6, 60):
        samples = simulate(60 * minutes, Heart(60, 100))[0]
        seconds = min(timed(segment, samples) for _ in range(2))
        tracemalloc.start()
        segment(samples)
        print(f"{minutes} simulated minutes: {seconds:.3f} s, {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB peak")
        tracemalloc.stop()

    with tempfile.TemporaryDirectory() as scratch:
        soundfile.write(f"{scratch}/a.wav", recordings[0], RATE_HZ)
        command = [sys.executable, "-m", "pcgflow", "segment", f"{scratch}/a.wav"]
        times = [timed(subprocess.run, command, check=True, capture_output=True) for _ in range(3)]
    print(f"pcgflow segment on one file: {statistics.median(times):.1f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])

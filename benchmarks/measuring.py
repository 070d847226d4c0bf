"""What the benchmarks share: their recordings, and timing a command."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import soundfile

from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.simulated.hearts import Heart, simulate


@contextmanager
def recordings_to_time() -> Iterator[tuple[Path, str]]:
    """The folder named on the command line, or one of simulated recordings; and which of the two it is."""
    if sys.argv[1:]:
        yield Path(sys.argv[1]).resolve(), "real"
        return
    with tempfile.TemporaryDirectory() as scratch:
        for i in range(1000):
            soundfile.write(f"{scratch}/{i}.wav", simulate(22, Heart(rate_bpm=50 + i % 70), seed=i)[0], RATE_HZ)
        yield Path(scratch), "simulated"


def measure(command: list[str], folder: Path) -> tuple[float, float]:
    """Seconds, and the peak in GB of the summed resident memory of the command and all that it starts."""
    started, peak, family = time.perf_counter(), 0, set()
    process = psutil.Popen(command, cwd=folder, stdout=sys.stderr)
    while process.poll() is None:
        with suppress(psutil.Error):
            # The process that forks the training stages outlives its parent, so each member's children count.
            family = {member for member in family | {process} if member.is_running()}
            family |= {child for member in family for child in member.children()}
            peak = max(peak, sum(member.memory_info().rss for member in family))
        with suppress(psutil.TimeoutExpired):
            process.wait(0.5)
    if process.wait():
        sys.exit(f"{command} failed")
    return time.perf_counter() - started, peak / 1e9


def seconds(command: list[str], folder: Path) -> float:
    """The median of three runs."""
    times = []
    for _ in range(3):
        started = time.perf_counter()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        times.append(time.perf_counter() - started)
    return statistics.median(times)

"""What the benchmarks share: their recordings, and timing a command."""

import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import soundfile

from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.simulated.hearts import Heart, simulate

SIMULATED_RECORDINGS = 1000
SIMULATED_SECONDS = 22
MEMORY_POLL_SECONDS = 0.5


def commands() -> dict[str, list[str]]:
    """Return this pcgflow's command by its name, and before it the one in $BASELINE, such as another commit's."""
    baseline = {"baseline": [os.environ["BASELINE"]]} if "BASELINE" in os.environ else {}
    return baseline | {"pcgflow": [sys.executable, "-m", "pcgflow"]}


@contextmanager
def recordings_to_time() -> Iterator[tuple[Path, str]]:
    """Yield the folder named on the command line, or one of simulated recordings; and which of the two it is."""
    if sys.argv[1:]:
        yield Path(sys.argv[1]).resolve(), "real"
        return
    with tempfile.TemporaryDirectory() as scratch:
        for i in range(SIMULATED_RECORDINGS):
            samples, _ = simulate(SIMULATED_SECONDS, Heart(rate_bpm=50 + i % 70), seed=i)
            soundfile.write(f"{scratch}/{i}.wav", samples, RATE_HZ)
        yield Path(scratch), "simulated"


def measure(command: list[str], folder: Path, on_line: Callable[[str], None] | None = None) -> tuple[float, float]:
    """Return the seconds taken, and the peak summed resident memory in GB of the command and all that it starts.

    Its output goes to standard error, and each line as it comes to `on_line`.
    """
    started = time.perf_counter()
    peak_bytes = 0
    family: set[psutil.Process] = set()
    process = psutil.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True)

    def follow() -> None:
        for line in process.stdout:
            sys.stderr.write(line)
            if on_line:
                on_line(line)

    threading.Thread(target=follow, daemon=True).start()
    while process.poll() is None:
        with suppress(psutil.Error):
            # The process that forks the training stages outlives its parent, so each member's children count.
            family = {member for member in family | {process} if member.is_running()}
            family |= {child for member in family for child in member.children()}
            peak_bytes = max(peak_bytes, sum(member.memory_info().rss for member in family))
        with suppress(psutil.TimeoutExpired):
            process.wait(MEMORY_POLL_SECONDS)
    if process.wait():
        sys.exit(f"{command} failed")
    return time.perf_counter() - started, peak_bytes / 1e9


def seconds(command: list[str], folder: Path) -> float:
    """Return the median time of three runs of the command."""
    times = []
    for _ in range(3):
        started = time.perf_counter()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        times.append(time.perf_counter() - started)
    return statistics.median(times)

"""Time and memory of `dvc repro` in a workspace, of a second one, and what Prefect adds to a stage.

Usage: python benchmarks/pipeline.py WORKSPACE
"""

import statistics
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

from pcgflow.flows.prefect_server import prefect_api
from pcgflow.flows.workspace import Workspace, prepare_environment

PLAIN_STAGE = """
from pcgflow.flows.params import load_params
from pcgflow.flows.stages import download
from pcgflow.flows.workspace import Workspace
workspace = Workspace.find()
download.run(workspace, load_params(workspace.params), "own")
"""


def measure(command: list[str], folder: Path) -> tuple[float, float]:
    """Seconds, and the peak in GB of the summed resident memory of the command and all that it starts."""
    started, peak, family = time.perf_counter(), 0, set()
    process = psutil.Popen(command, cwd=folder, stdout=sys.stderr)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = {member for member in family | {process, *process.children(True)} if member.is_running()}
            peak = max(peak, sum(member.memory_info().rss for member in family))
        with suppress(psutil.TimeoutExpired):
            process.wait(0.5)
    if process.wait():
        sys.exit(f"{command} failed")
    return time.perf_counter() - started, peak / 1e9


def seconds(command: list[str], folder: Path) -> float:
    times = []
    for _ in range(3):
        started = time.perf_counter()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def main(folder: Path) -> None:
    prepare_environment()
    elapsed, peak = measure(["dvc", "repro"], folder)
    print(f"dvc repro: {elapsed / 60:.1f} min, peak {peak:.1f} GB")
    print(f"dvc repro again: {seconds(['dvc', 'repro'], folder):.1f} s")
    with prefect_api(Workspace.at(folder)):
        as_flow = seconds(["pcgflow", "stage", "download", "own"], folder)
    plain = seconds([sys.executable, "-c", PLAIN_STAGE], folder)
    print(f"orchestration: {as_flow - plain:.1f} s a stage ({as_flow:.1f} s as a flow, {plain:.1f} s as a function)")


if __name__ == "__main__":
    main(Path(sys.argv[1]))

"""All of a workspace's trainings on Dask workers of one core each, on this Linux machine.

Usage: python benchmarks/cluster.py WORKSPACE [RUN...]. A run is a number of workers, such as `1` or `2`, or `2-lost`,
in which one of two is killed once there is a checkpoint, and another takes its place. By default it does all three.
"""

import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import psutil
from distributed import Client

from pcgflow.common.ports import free_port
from pcgflow.models.inference.card import model_digest
from pcgflow.workspace.environment import prepare_environment

LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
POLL_SECONDS = 1


def start(stack: ExitStack, *arguments: str) -> psutil.Popen:
    process = stack.enter_context(psutil.Popen(["dask", *arguments, *LOCAL], stdout=sys.stderr))
    stack.callback(lambda: process.poll() is None and process.kill())
    return process


def start_worker(stack: ExitStack, address: str, core: int) -> psutil.Popen:
    worker = start(stack, "worker", address, "--nthreads", "1", "--no-nanny")
    worker.cpu_affinity([sorted(os.sched_getaffinity(0))[core]])
    return worker


def has_checkpoint(worker: psutil.Popen) -> bool:
    """A training holds the lock that is named for its checkpoint."""
    try:
        files = [Path(file.path) for child in worker.children() for file in child.open_files()]
    except psutil.Error:
        return False
    return any(file.suffix == ".lock" and file.with_suffix("").is_file() for file in files)


def train_all(folder: Path, count: int, loses_one: bool) -> float:
    """Return the seconds of DVC's `train` stages."""
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:
        start(stack, "scheduler", "--port", str(port))
        workers = [start_worker(stack, address, core) for core in range(count)]
        with Client(address, timeout=120) as client:
            client.wait_for_workers(count, timeout=120)
        started, variables = time.perf_counter(), os.environ | {"PCGFLOW_DASK_SCHEDULER": address}
        command = ["dvc", "repro", "--force", "--single-item", "train"]
        with subprocess.Popen(command, cwd=folder, env=variables, stdout=sys.stderr) as dvc:
            while loses_one and dvc.poll() is None and not has_checkpoint(workers[0]):
                time.sleep(POLL_SECONDS)
            if loses_one and dvc.poll() is None:
                workers[0].kill()
                print("a worker was killed", flush=True)
                start_worker(stack, address, 0)
        if dvc.returncode:
            sys.exit("dvc repro failed")
        return time.perf_counter() - started


def main(folder: Path, runs: list[str]) -> None:
    prepare_environment()
    subprocess.run(["dvc", "repro", "featurize"], cwd=folder, check=True, stdout=sys.stderr)
    for run in runs:
        before = {model: model_digest(model) for model in folder.glob("data/models/*/*")}
        seconds = train_all(folder, int(run.removesuffix("-lost")), run.endswith("-lost"))
        same = sum(model_digest(model) == digest for model, digest in before.items())
        print(f"{run}: {seconds:.0f} s; {same} of the {len(before)} earlier models came out the same", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), sys.argv[2:] or ["1", "2", "2-lost"])

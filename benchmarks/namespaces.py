"""`pcgflow run` across network namespaces, with one worker's link cut in mid-training. It needs root on Linux.

The run, the servers, the scheduler and two workers each get an address of their own on a bridge that leads nowhere
else. They share the file system, as they would a mounted workspace. It prints what happens, with the seconds.
Usage: python benchmarks/namespaces.py WORKSPACE, with at least two trainings of some minutes still to do.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
from cluster import has_checkpoint

from pcgflow.workspace.environment import prepare_environment

HOSTS = {name: f"10.213.0.{i}" for i, name in enumerate(("run", "servers", "scheduler", "first", "second"), 1)}
SERVERS, SCHEDULER = HOSTS["servers"], f"tcp://{HOSTS['scheduler']}:8786"
VARIABLES = {
    "MLFLOW_TRACKING_URI": f"http://{SERVERS}:5000",
    "PREFECT_API_URL": f"http://{SERVERS}:4200/api",
    "PCGFLOW_DASK_SCHEDULER": SCHEDULER,
}


def ip(line: str) -> None:
    subprocess.run(["ip", *line.split()], check=True)


def make_network(stack: ExitStack) -> None:
    for name in ("switch", *HOSTS):
        ip(f"netns add pcgflow-{name}")
        stack.callback(ip, f"netns delete pcgflow-{name}")
    ip("-n pcgflow-switch link add name bridge0 up type bridge")
    for name, address in HOSTS.items():
        ip(f"-n pcgflow-switch link add name {name} up master bridge0 type veth peer name eth0 netns pcgflow-{name}")
        for line in (f"address add {address}/24 dev eth0", "link set eth0 up", "link set lo up"):
            ip(f"-n pcgflow-{name} {line}")


def main(folder: Path, scratch: Path, stack: ExitStack) -> None:
    def start(host: str, line: str, place: Path = scratch) -> psutil.Popen:
        own = {name: value for name, value in VARIABLES.items() if host != "servers"}
        variables = os.environ | own | {"PREFECT_HOME": str(scratch / host), "PREFECT_SERVER_UI_ENABLED": "false"}
        command = ["ip", "netns", "exec", f"pcgflow-{host}", *line.split()]
        process = psutil.Popen(command, cwd=place, env=variables, stdout=sys.stderr, start_new_session=True)
        stack.callback(end, process)
        return process

    def end(process: psutil.Popen) -> None:
        with suppress(psutil.NoSuchProcess):
            for member in (*process.children(recursive=True), process):
                member.kill()

    make_network(stack)
    store = "--backend-store-uri sqlite:///mlflow.db"
    start("servers", f"mlflow server {store} --host {SERVERS} --allowed-hosts {SERVERS}:5000 --workers 1")
    start("servers", f"prefect server start --host {SERVERS}")
    start("scheduler", f"dask scheduler --host {HOSTS['scheduler']} --no-dashboard")
    first, _ = (start(host, f"dask worker {SCHEDULER} --nthreads 1 --no-nanny") for host in ("first", "second"))
    while start("run", "pcgflow doctor", folder).wait():
        time.sleep(10)

    run, started = start("run", "pcgflow run", folder), time.monotonic()
    while run.poll() is None and not has_checkpoint(first):
        time.sleep(1)
    ip("-n pcgflow-switch link set first down")
    print(f"{time.monotonic() - started:.0f} s: the first worker's link is cut", flush=True)
    status = run.wait()
    print(f"{time.monotonic() - started:.0f} s: the run ends with status {status}")
    print(f"The worker that was cut off {'still runs' if first.poll() is None else 'has ended'}.")


if __name__ == "__main__":
    prepare_environment()
    with tempfile.TemporaryDirectory() as temporary, ExitStack() as cleanups:
        main(Path(sys.argv[1]).resolve(), Path(temporary), cleanups)

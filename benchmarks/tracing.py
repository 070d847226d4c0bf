"""How long `trace` takes, and what recording itself adds to a run, in workspaces of some sizes.

Their recordings are simulated and two seconds long, since only their number could matter here. The default corpus has
about 3,900. Usage: python benchmarks/tracing.py [COUNT ...]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import soundfile
from measuring import seconds

import pcgflow
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.simulated.hearts import Heart, simulate
from pcgflow.workspace.environment import prepare_environment
from pcgflow.workspace.init import change_params
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.snapshots import record_state


def trained_workspace(top: Path, count: int) -> Workspace:
    for number in range(count):
        file = top / "clinic" / ("normal", "abnormal")[number % 2] / f"{number}_AV.wav"
        file.parent.mkdir(parents=True, exist_ok=True)
        heart = Heart(rate_bpm=60 + number % 61, murmur=(None, "systolic")[number % 2])
        soundfile.write(file, simulate(2, heart, seed=number)[0] / 2, RATE_HZ)
    pcgflow.init(top / "study", own=top / "clinic")
    with change_params(top / "study") as params:
        params["train"]["models"] = {
            "abnormal-energy_logistic": {"task": "abnormal", "architecture": "energy_logistic"}
        }
        params["train"]["budget"] = "demo"
        params["index"].update(val=0.02, test=0.02)
    subprocess.run(["dvc", "repro"], cwd=top / "study", check=True, stdout=sys.stderr)
    return Workspace.at(top / "study")


def main(counts: list[int]) -> None:
    prepare_environment()
    print("| recordings | `trace` | with `--recordings` | recording a run |\n|---|---|---|---|")
    for count in counts:
        with tempfile.TemporaryDirectory() as scratch:
            workspace = trained_workspace(Path(scratch), count)
            trace = [sys.executable, "-m", "pcgflow", "trace", "challenger"]
            times = [seconds(command, workspace.root) for command in (trace, [*trace, "--recordings", "../used.csv"])]
            started = time.perf_counter()
            assert record_state(workspace, load_params(workspace.params))
            times.append(time.perf_counter() - started)
            print(f"| {count:,} | {' | '.join(f'{each:.2f} s' for each in times)} |", flush=True)


if __name__ == "__main__":
    main(list(map(int, sys.argv[1:])) or [3_900, 39_000])

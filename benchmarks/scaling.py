"""Time and memory of the stages for a corpus, and for one of ten times its size, with the same training budget.

The larger corpus holds each recording ten times, at slightly other speeds so that none counts as a copy.
Labels are arbitrary. It needs about 10 GB of temporary disk for PhysioNet 2016.
Usage: python benchmarks/scaling.py [FOLDER]
"""

import shutil
import sys
import tempfile
from pathlib import Path

import soundfile
import soxr
from measuring import measure, recordings_to_time

from pcgflow.corpora.audio.decoding import find_audio, read_audio
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.flows.runtime.prefect_server import prefect_api
from pcgflow.workspace.environment import prepare_environment
from pcgflow.workspace.init import change_params, create_workspace
from pcgflow.workspace.paths import Workspace

MODEL = "abnormal-psd_cnn"
"""Its store is among the largest."""
STAGES = {
    "indexing": ["download own", "index"],
    "featurizing": ["segment", "featurize"],
    "training": [f"train {MODEL}"],
}
SPEED_STEP = 0.01


def write_workspace(folder: Path, files: list[Path], copies: int) -> str:
    """Create a workspace whose corpus holds `copies` of each file, and return its size in words."""
    create_workspace(folder, demo=False)
    with change_params(folder) as params:
        params["corpora"]["use"][:] = ["own"]
        params["train"]["models"] = {MODEL: params["train"]["models"][MODEL]}
        params["architectures"]["psd_cnn"]["budgets"]["cpu"] = {"examples": 50_000}
    lines = ["file,label,patient"]
    hours = 0.0
    for i, file in enumerate(files):
        audio = read_audio(file)
        hours += copies * audio.seconds / 3600
        for copy in range(copies):
            varied = soxr.resample(audio.samples, RATE_HZ, RATE_HZ * (1 + SPEED_STEP * (copy - copies // 2)))
            soundfile.write(folder / f"data/own/{copy}-{i}.wav", varied, RATE_HZ, "PCM_16")
            lines.append(f"{copy}-{i},{'normal' if i % 5 else 'abnormal'},{copy}-{i}")
    (folder / "data/own/labels.csv").write_text("\n".join(lines))
    return f"{len(lines) - 1:,} recordings, {hours:.0f} h"


def run_stages(folder: Path) -> dict[str, tuple[float, float]]:
    """Return the seconds and the peak memory in GB of each entry of `STAGES`.

    Each stage runs as a flow on a server that is already up, without DVC's hashing and copying.
    """

    def stage(words: str) -> tuple[float, float]:
        return measure([sys.executable, "-m", "pcgflow", "stage", *words.split()], folder)

    with prefect_api(Workspace.at(folder)):
        stage("check")
        runs = {name: [stage(words) for words in commands] for name, commands in STAGES.items()}
    totals = {}
    for name, measurements in runs.items():
        times_s, peaks_gb = zip(*measurements, strict=True)
        totals[name] = (sum(times_s), max(peaks_gb))
    return totals


def main(folder: Path, kind: str, workspace: Path) -> None:
    prepare_environment()
    sizes = []
    results = []
    for copies in (1, 10):
        sizes.append(write_workspace(workspace, find_audio(folder), copies))
        results.append(run_stages(workspace))
        shutil.rmtree(workspace)
    print(f"| {kind} | {sizes[0]} | {sizes[1]} | ratio |\n|---|---|---|---|")
    small, large = results
    for name in STAGES:
        small_s, small_gb = small[name]
        large_s, large_gb = large[name]
        cells = f"{small_s:.0f} s, {small_gb:.1f} GB | {large_s:.0f} s, {large_gb:.1f} GB | {large_s / small_s:.1f}"
        print(f"| {name} | {cells} |")


if __name__ == "__main__":
    with recordings_to_time() as (folder, kind), tempfile.TemporaryDirectory() as scratch:
        main(folder, kind, Path(scratch, "workspace"))

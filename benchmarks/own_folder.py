"""Time and memory of `evaluate`, `adapt`, and `init --own` with its first run, on a clinic's folder.

The recordings are CirCor's, cut to 20 s, eight to a patient, with the children's murmur labels as the task.
Their names give them four chest sites, so that the models learn from people.
Usage: python benchmarks/own_folder.py CIRCOR
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from measuring import measure

from pcgflow.corpora.public import circor

SECONDS = 20
TAKES = 8
SITES = ("AV", "PV", "TV", "MV")


def write_clinic(folder: Path, source: Path, patients: int) -> Path:
    recordings = circor.read(source)
    by_class = {ill: [found.file for found in recordings if found.labels["murmur"] is ill] for ill in (False, True)}
    lines = ["patient,finding A,B,C,D," + ",".join(f"take {take}" for take in range(TAKES))]
    folder.mkdir()
    for patient in range(patients):
        ill = patient % 3 == 0
        others = ",".join(f"{ill and patient % divisor != 0:d}" for divisor in (2, 4, 5))
        names = [f"{patient}-{take}_{SITES[take % 4]}" for take in range(TAKES)]
        for name in names:
            samples, rate_hz = soundfile.read(by_class[ill].pop())
            soundfile.write(folder / f"{name}.wav", np.resize(samples, SECONDS * rate_hz), rate_hz)
        lines.append(f"{patient},{ill:d},{others}," + ",".join(names))
    (folder / "study.csv").write_text("\n".join(lines))
    return folder


def main(source: Path, scratch: Path) -> None:
    pcgflow, task = [sys.executable, "-m", "pcgflow"], ["--task", "finding A"]
    large, small = write_clinic(scratch / "large", source, 125), write_clinic(scratch / "small", source, 24)
    commands = {
        "evaluate, 1,000 recordings": (["evaluate", str(large), *task], scratch),
        "adapt, 1,000 recordings": (["adapt", str(large), *task, "--out", "model"], scratch),
        "adapt, four tasks": (["adapt", str(large), "--tasks", "finding A,B,C,D", "--out", "four"], scratch),
        "init --own, 192 recordings": (["init", "workspace", "--own", str(small), *task], scratch),
        "its first run": (["run"], scratch / "workspace"),
        "a run with nothing to do": (["run"], scratch / "workspace"),
    }
    for name, (arguments, folder) in commands.items():
        seconds, peak_gb = measure([*pcgflow, *arguments], folder)
        print(f"{name}: {seconds:.1f} s, {peak_gb:.1f} GB", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]), Path(folder))

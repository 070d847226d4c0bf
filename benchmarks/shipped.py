"""The shipped models on corpora that they never trained on, through the code of `pcgflow predict`.

A recording without a probability counts as one half in the AUROC. An `unsure` one is wrong in Se, Sp and MAcc.
Usage: python benchmarks/shipped.py WORKSPACE [YASEEN]. The workspace's manifest has PASCAL and Michigan, and YASEEN is
the folder with the subfolders N, AS, MR, MS and MVP.
"""

import sys
from pathlib import Path

import pandas as pd
from conditions import low_passed

from pcgflow.corpora.audio.decoding import find_audio, read_audio
from pcgflow.corpora.audio.samples import Audio
from pcgflow.corpora.manifest import read_manifest, task_rows
from pcgflow.evaluation.metrics import score
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.classifier import shipped_classifier

TIMING = {"AS": "systolic", "MR": "systolic", "MS": "diastolic"}


def public_rows(workspace: Workspace) -> pd.DataFrame:
    rows = task_rows(read_manifest(workspace.manifest), "murmur").query("corpus in ('pascal', 'michigan')")
    return rows.assign(
        source=rows["source"].mask(rows["id"].str.contains("artifact"), "pascal-a, artifacts"),
        audio=[read_audio(workspace.root / path) for path in rows["path"]],
    )


def yaseen_rows(folder: Path) -> pd.DataFrame:
    """Its people are not known, so each clip is a group, and the intervals are too narrow."""
    files = find_audio(folder)
    rows = pd.DataFrame({"group": list(map(str, files)), "diagnosis": [file.parent.name for file in files]})
    rows = rows.assign(label=rows["diagnosis"] != "N", source="yaseen", audio=list(map(read_audio, files)))
    filtered = [Audio(low_passed(audio.samples)) for audio in rows["audio"]]
    return pd.concat([rows, rows.assign(source="yaseen, low-pass", audio=filtered)])


def answered(rows: pd.DataFrame, task: str) -> pd.DataFrame:
    predictions = pd.DataFrame([vars(shipped_classifier(task).of_audio(audio)) for audio in rows["audio"]], rows.index)
    unsure = predictions["label"] == "unsure"
    return rows.assign(
        probability=predictions["probability"].astype(float).fillna(0.5),
        predicted=(predictions["label"] == task).mask(unsure, ~rows["label"]),
        unsure=unsure,
        timing=predictions["timing"],
    )


def main(rows: pd.DataFrame) -> None:
    by_diagnosis = []
    print("| model | recordings | AUROC | Se | Sp | MAcc | unsure |\n|---|---|---|---|---|---|---|")
    for task in ("murmur", "abnormal"):
        for source, own in rows.groupby("source"):
            own = answered(own, task)
            found = score(own, 300)
            print(
                f"| `{task}` | {source}, {len(own)} | {found['auroc']:.3f} ({found['auroc_low']:.2f}-"
                f"{found['auroc_high']:.2f}) | {found['sensitivity']:.3f} | {found['specificity']:.3f} | "
                f"{found['macc']:.3f} | {own['unsure'].mean():.1%} |",
                flush=True,
            )
            if source == "yaseen":
                by_diagnosis.append(own.assign(task=task))
    for own in by_diagnosis:
        found = own[own["predicted"] & own["diagnosis"].isin(TIMING)]
        is_right = found["timing"] == found["diagnosis"].map(TIMING)
        print(own["task"].iloc[0], "called ill:", own.groupby("diagnosis")["predicted"].mean().to_dict())
        print(f"  timing right: {is_right.mean():.1%}", is_right.groupby(found["diagnosis"]).mean().round(3).to_dict())


if __name__ == "__main__":
    parts = [public_rows(Workspace.at(Path(sys.argv[1]))), *(yaseen_rows(Path(name)) for name in sys.argv[2:])]
    main(pd.concat(parts, ignore_index=True))

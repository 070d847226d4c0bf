"""The shipped models on corpora that they never heard, through the code of `pcgflow predict`.

A refused recording counts with a probability of one half in the AUROC, and as wrong in the strict MAcc.
Usage: python benchmarks/shipped.py WORKSPACE, one whose manifest has PASCAL and Michigan.
"""

import sys
from pathlib import Path

import pandas as pd

from pcgflow.corpora.manifest import read_manifest, task_rows
from pcgflow.evaluation.metrics import intervals, metrics
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.inference.predictor import shipped_predictor


def main(workspace: Workspace) -> None:
    rows = task_rows(read_manifest(workspace.manifest), "murmur").query("corpus in ('pascal', 'michigan')")
    rows = rows.assign(source=rows["source"].mask(rows["id"].str.contains("artifact"), "pascal-a, artifacts"))
    print("| model | recordings | AUROC | Se | Sp | MAcc | strict MAcc | unsure |\n|---|---|---|---|---|---|---|---|")
    for task in ("murmur", "abnormal"):
        for source, own in rows.groupby("source"):
            answers = [shipped_predictor(task).of_file(workspace.root / path) for path in own["path"]]
            said = pd.Series([answer.label for answer in answers], own.index)
            chances = [0.5 if answer.probability is None else answer.probability for answer in answers]
            own = own.assign(probability=chances, predicted=said == task)
            unsure = said == "unsure"
            every, sure = metrics(own) | intervals(own, 1000, 0), metrics(own[~unsure] if not unsure.all() else own)
            strict = metrics(own.assign(predicted=own["predicted"].mask(unsure, ~own["label"])))["macc"]
            print(
                f"| `{task}` | {source}, {len(own)} | {every['auroc']:.3f} ({every['auroc_low']:.2f}-"
                f"{every['auroc_high']:.2f}) | {sure['sensitivity']:.3f} | {sure['specificity']:.3f} | "
                f"{sure['macc']:.3f} | {strict:.3f} | {unsure.mean():.1%} |"
            )


if __name__ == "__main__":
    main(Workspace.at(Path(sys.argv[1])))

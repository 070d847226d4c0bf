"""The shipped `murmur` model on CirCor's test split as a clinic would study it: by age and sex, and with wrong labels.

Usage: python benchmarks/children.py WORKSPACE, with the workspace of `make weights`.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import pcgflow
from pcgflow.corpora.label_tables import USER_COLUMN
from pcgflow.corpora.manifest import read_manifest, task_rows
from pcgflow.workspace.paths import Workspace

FLIPPED_SHARE, DRAWS = 0.05, 3


def evaluated(folder: Path, table: pd.DataFrame, **questions: object) -> pcgflow.Evaluation:
    table.astype({"murmur": int}).to_csv(folder / "labels.csv", index=False)
    return pcgflow.evaluate(folder, task="murmur", model="shipped", **questions)


def main(workspace: Workspace, folder: Path) -> None:
    rows = task_rows(read_manifest(workspace.manifest), "murmur").query("corpus == 'circor' and split == 'test'")
    for path in rows["path"]:
        (folder / Path(path).name).symlink_to(workspace.root / path)
    table = pd.DataFrame({name: rows[USER_COLUMN + name] for name in ("Age", "Sex")})
    table = table.assign(file=[Path(path).name for path in rows["path"]], patient=rows["group"], murmur=rows["label"])
    result = evaluated(folder, table, by=["Age", "Sex"])
    print({name: getattr(result, name) for name in ("patients", "auroc", "sensitivity", "specificity", "confounders")})
    for column, subgroups in result.subgroups.items():
        print(column, *(f"{value}: {found}" for value, found in subgroups.items()), sep="\n")

    found = []
    for seed in range(DRAWS):
        people = table["patient"].drop_duplicates().sample(frac=FLIPPED_SHARE, random_state=seed)
        wrong = table.assign(murmur=table["murmur"] ^ table["patient"].isin(people))
        ranked = evaluated(folder, wrong).predictions.drop_duplicates("patient")
        found += people.isin(ranked.nlargest(len(ranked) // 10, "patient_contradiction")["patient"]).tolist()
    print(f"Of {len(found)} people whose labels were flipped, {np.sum(found)} are in the top tenth.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Workspace.at(Path(sys.argv[1]).resolve()), Path(scratch))

"""A workspace's held-out predictions in the form of a folder's, so that both get the same study."""

from pathlib import Path

import pandas as pd

from pcgflow.corpora.label_tables import user_cells
from pcgflow.evaluation.own.predicting import FolderPredictions


def as_folder(task: str, predictions: pd.DataFrame, manifest: pd.DataFrame, root: Path) -> FolderPredictions:
    """Return the predictions with their recordings' files, people and columns. The manifest's paths start at `root`."""
    listed = manifest.set_index("id").loc[predictions["id"]]
    cells = [dict(own) for own in user_cells(listed)]
    rows = predictions.reset_index(drop=True).assign(
        file=[root / path for path in listed["path"]],
        patient=lambda table: table["group"],
        patient_name=lambda table: table["group"],
        site=[own.pop("site", None) or None for own in cells],
        columns=cells,
        seen=False,
        note=None,
    )
    # A column whose values each go with one class only restates the label.
    table = pd.DataFrame(cells)
    restating = [
        name for name in table if table[name].nunique() <= 6 and rows.groupby(table[name])["label"].nunique().max() == 1
    ]
    return FolderPredictions(task, rows, {}, float(rows["threshold"].iloc[0]), frozenset(restating))

"""A workspace's held-out predictions in the form of a folder's, so that both get the same study."""

import json
from pathlib import Path

import pandas as pd

from pcgflow.common.text import some_of
from pcgflow.corpora.label_tables import LABELS_FROM, user_cells
from pcgflow.evaluation.own.predicting import FolderPredictions


def as_folder(task: str, predictions: pd.DataFrame, manifest: pd.DataFrame, root: Path) -> FolderPredictions:
    """Return the predictions with their recordings' files, people and columns. The manifest's paths start at `root`."""
    listed = manifest.set_index("id").loc[predictions["id"]]
    cells = [dict(row_cells) for row_cells in user_cells(listed)]
    rows = predictions.reset_index(drop=True).assign(
        file=[root / path for path in listed["path"]],
        patient=lambda table: table["group"],
        patient_name=lambda table: table["group"],
        site=[row_cells.pop("site", None) or None for row_cells in cells],
        columns=cells,
        seen=False,
        note=None,
    )
    labels_from = frozenset().union(*map(json.loads, listed.get(LABELS_FROM, pd.Series()).dropna().unique()))
    columns = f", from {', '.join(sorted(labels_from))}" if labels_from else ""
    definition = (
        f"Positive are the recordings of {some_of(sorted(set(rows['source'])))} that are labelled {task}{columns}."
    )
    return FolderPredictions(task, rows, {}, float(rows["threshold"].iloc[0]), labels_from, definition=definition)

"""Murmur labels as further training data for `abnormal`."""

import pandas as pd

from pcgflow.corpora.manifest import task_rows
from pcgflow.models.params import Plan


def with_borrowed(plan: Plan, train: pd.DataFrame, manifest: pd.DataFrame) -> pd.DataFrame:
    """Return `train`, and if the recipe asks for them the train split's recordings with only a murmur label.

    A group with a label of its own for the task is never borrowed from, since a protocol may hold it out.
    """
    if plan.task != "abnormal" or not plan.recipe.borrow_murmurs:
        return train
    labelled = manifest["group"].isin(manifest["group"][manifest["abnormal"].notna()])
    borrowed = task_rows(manifest[~labelled & (manifest["split"] == "train")], "murmur")
    return pd.concat([train, borrowed], ignore_index=True) if len(borrowed) else train

"""Labels of one built-in task as further training data for the other."""

import pandas as pd

from pcgflow.corpora.manifest import task_labels, task_rows
from pcgflow.corpora.tasks import STAND_INS
from pcgflow.models.params import Plan


def with_auxiliary(plan: Plan, train: pd.DataFrame, manifest: pd.DataFrame) -> pd.DataFrame:
    """Return `train`, and the train split's recordings that the recipe takes as auxiliary data.

    A group with a label of its own for the task is never among them, since a protocol may hold it out.
    """
    labelled = manifest["group"].isin(manifest["group"][task_labels(manifest, plan.task).notna()])
    auxiliary = manifest[~labelled & (manifest["split"] == "train")]
    parts = [train]
    for illness, murmur in STAND_INS.items():
        if plan.task == illness and plan.recipe.borrow_murmurs:
            parts.append(task_rows(auxiliary, murmur))
        if plan.task == murmur:
            diagnosed = task_rows(auxiliary[auxiliary["source"].isin(plan.recipe.murmur_sources)], illness)
            parts.append(diagnosed[diagnosed["label"]])
    auxiliary_rows = [part for part in parts[1:] if len(part)]
    return pd.concat([train, *auxiliary_rows], ignore_index=True) if auxiliary_rows else train


def diagnosed_only(manifest: pd.DataFrame) -> pd.DataFrame:
    """Return the train split's recordings of ill people where nobody has said whether a murmur is audible."""
    is_ill = task_labels(manifest, "abnormal").fillna(False)
    return manifest[is_ill & task_labels(manifest, "murmur").isna() & (manifest["split"] == "train")]


def with_audible_labels(manifest: pd.DataFrame, is_audible: pd.Series) -> pd.DataFrame:
    """Return the manifest with a model's answers for `diagnosed_only`, by id.

    Where the model hears a murmur, that becomes the label. The others are left out, since they may have a faint one.
    """
    answers = manifest["id"].map(is_audible).astype("boolean")
    return manifest.assign(murmur=manifest["murmur"].fillna(answers))[answers.fillna(True)]

"""The manifest: every usable recording of every corpus, with its group, labels and split."""

from pathlib import Path

import pandas as pd
import pyarrow as pa

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.label_tables import read_labelled, write_labelled
from pcgflow.corpora.names import BUILT_IN_CORPORA
from pcgflow.corpora.tasks import BUILT_IN, label_column

SCHEMA = pa.schema(
    {
        **dict.fromkeys(["id", "corpus", "source", "group", "split", "path"], pa.string()),
        "seconds": pa.float64(),
        **dict.fromkeys(["poor_quality", *BUILT_IN], pa.bool_()),
        "audio_digest": pa.string(),
    }
)


def write_manifest(path: Path, manifest: pd.DataFrame) -> None:
    """Write the columns of `SCHEMA`, and the labels of own tasks, as Parquet."""
    write_labelled(path, manifest, SCHEMA)


def read_manifest(path: Path) -> pd.DataFrame:
    """Read a manifest. The column of a task is missing where a recording has no label for it."""
    return read_labelled(path)


def manifest_if_any(path: Path) -> pd.DataFrame:
    """Read a manifest or a listing, which is empty before the first run."""
    return read_manifest(path) if path.exists() else SCHEMA.empty_table().to_pandas()


def are_own(rows: pd.DataFrame) -> pd.Series:
    """Return which rows come from one of the team's folders."""
    return ~rows["corpus"].isin(BUILT_IN_CORPORA)


def task_labels(manifest: pd.DataFrame, task: str) -> pd.Series:
    """Return each recording's label for a task, which is missing where it has none."""
    return manifest.get(label_column(task), pd.Series(pd.NA, manifest.index, "boolean"))


def task_rows(manifest: pd.DataFrame, task: str) -> pd.DataFrame:
    """Return the recordings labelled for `task`, with that label as the boolean `label`."""
    rows = manifest[task_labels(manifest, task).notna()]
    return rows.assign(label=task_labels(rows, task).astype(bool)).reset_index(drop=True)


def require_both_classes(rows: pd.DataFrame, task: str, split: str) -> None:
    """Raise `PcgflowError` unless `rows` holds both positive and normal recordings."""
    if rows["label"].nunique() < 2:
        raise PcgflowError(
            f"The {split} split of {task} has {rows['label'].sum()} positive and {(~rows['label']).sum()} normal "
            f"recordings, and needs both; add recordings, or remove the {task} models from train.models."
        )

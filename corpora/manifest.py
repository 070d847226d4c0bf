"""The manifest: every usable recording of every corpus, with its group, labels and split."""

from pathlib import Path

import pandas as pd
import pyarrow as pa

from pcgflow.common.errors import PcgflowError
from pcgflow.common.tables import read_frame, write_frame
from pcgflow.corpora.tasks import TASKS

FORMAT = 1
SCHEMA = pa.schema(
    {
        **dict.fromkeys(["id", "corpus", "source", "group", "split", "path"], pa.string()),
        "seconds": pa.float64(),
        **dict.fromkeys(["poor_quality", "abnormal", "murmur"], pa.bool_()),
        "audio_digest": pa.string(),
    }
)


def write_manifest(path: Path, manifest: pd.DataFrame) -> None:
    """Write the columns of `SCHEMA` as Parquet."""
    write_frame(path, manifest, SCHEMA, {"format": FORMAT}, nullable_booleans=TASKS)


def read_manifest(path: Path) -> pd.DataFrame:
    """Read a manifest. The column of a task is missing where a recording has no label for it."""
    return read_frame(path, FORMAT, nullable_booleans=TASKS)


def task_rows(manifest: pd.DataFrame, task: str) -> pd.DataFrame:
    """Return the recordings labelled for `task`, with that label as the boolean `label`."""
    rows = manifest[manifest[task].notna()]
    return rows.assign(label=rows[task].astype(bool)).reset_index(drop=True)


def require_both_classes(rows: pd.DataFrame, task: str, split: str) -> None:
    """Raise `PcgflowError` unless `rows` holds both ill and normal recordings."""
    if rows["label"].nunique() < 2:
        raise PcgflowError(
            f"The {split} split of {task} has {rows['label'].sum()} ill and {(~rows['label']).sum()} normal "
            f"recordings, and needs both; add recordings, or remove the {task} models from train.models."
        )

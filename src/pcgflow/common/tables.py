"""Parquet files that carry their format version and parameters."""

import json
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import check_format, replacing

_METADATA_KEY = b"pcgflow"


def write_parquet(target: Path, table: pa.Table, about: dict[str, Any], **options: Any) -> None:
    """Write `table` with `about`, which must hold `format`, as JSON in its metadata."""
    metadata = {**(table.schema.metadata or {}), _METADATA_KEY: json.dumps(about, sort_keys=True)}
    with replacing(target) as draft:
        pq.write_table(table.replace_schema_metadata(metadata), draft, **options)


def read_about(path: Path, supported: int) -> dict[str, Any]:
    """Return the `about` that a Parquet file was written with, refusing a format version above `supported`."""
    try:
        metadata = pq.read_schema(path).metadata or {}
    except FileNotFoundError:
        raise PcgflowError(f"{path} is missing; run `dvc repro` or `dvc pull` first.") from None
    except pa.ArrowInvalid:
        raise PcgflowError(f"{path} is damaged; delete it and run `dvc repro`.") from None
    about: dict[str, Any] = json.loads(metadata.get(_METADATA_KEY, b"{}"))
    check_format(about.get("format"), supported, str(path))
    return about


def write_frame(
    target: Path, frame: pd.DataFrame, schema: pa.Schema, about: dict[str, Any], nullable_booleans: Collection[str] = ()
) -> None:
    """Write the columns of `schema` as Parquet. Those in `nullable_booleans` hold true, false or a missing value."""
    frame = frame.reindex(columns=schema.names).astype(dict.fromkeys(nullable_booleans, "boolean"))
    table = pa.Table.from_pandas(frame, schema, preserve_index=False) if len(frame) else schema.empty_table()
    write_parquet(target, table, about)


def read_frame(path: Path, supported: int) -> pd.DataFrame:
    """Read what `write_frame` wrote, refusing a format version above `supported`."""
    read_about(path, supported)
    return pq.read_table(path).to_pandas()

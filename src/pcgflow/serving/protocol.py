"""Reading requests in MLflow's scoring protocol."""

import base64
import csv
import io
import json
from typing import Any

FORMAT_HINT = (
    "send JSON with dataframe_records, dataframe_split, instances or inputs, or CSV, with a base64 column `audio`"
)
PARSE_ERRORS = (ValueError, KeyError, TypeError, AttributeError, RecursionError, csv.Error)
_JSON_KEYS = {"dataframe_records", "dataframe_split", "instances", "inputs"}


def read_rows(body: bytes, content_type: str) -> list[Any]:
    """Return the `audio` cell of each row, or raise one of `PARSE_ERRORS`.

    MLflow's own parser would fail the whole request for one bad cell.
    """
    if content_type.startswith("text/csv"):
        return _csv_cells(body)
    content = json.loads(body)
    (key,) = _JSON_KEYS & set(content)  # Raises unless there is exactly one.
    if key == "dataframe_split":
        return _split_cells(content[key])
    return _record_cells(content[key])


def decode_cell(cell: Any) -> bytes | None:
    """Return the file that a cell holds in base64, or None if it holds anything else."""
    try:
        without_whitespace = "".join(cell.split())
        return base64.b64decode(without_whitespace, validate=True)
    except (AttributeError, ValueError):
        return None


def _csv_cells(body: bytes) -> list[Any]:
    csv.field_size_limit(max(csv.field_size_limit(), len(body)))
    rows = csv.DictReader(io.StringIO(body.decode("utf-8-sig")))
    return [row["audio"] for row in rows]


def _split_cells(table: Any) -> list[Any]:
    """Read pandas' `split` layout. A row without the cell gives None."""
    column = table.get("columns", ["audio"]).index("audio")
    return [row[column] if isinstance(row, list) and column < len(row) else None for row in table["data"]]


def _record_cells(rows: Any) -> list[Any]:
    """Read a list of records or of bare cells, a mapping from column names to cells, or one cell."""
    if isinstance(rows, dict):
        rows = rows["audio"]
    if not isinstance(rows, list):
        rows = [rows]
    return [row.get("audio") if isinstance(row, dict) else row for row in rows]

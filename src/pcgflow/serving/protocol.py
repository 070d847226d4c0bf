"""Reading requests in MLflow's scoring protocol."""

import base64
import csv
import io
import json
from itertools import islice, zip_longest
from typing import Any

MAX_ROWS = 1000
_CELLS_A_ROW = 100
FORMAT_HINT = (
    "send JSON with dataframe_records, dataframe_split, instances or inputs, or CSV, with a base64 column `audio`"
)
PARSE_ERRORS = (ValueError, KeyError, TypeError, AttributeError, RecursionError, csv.Error)
_JSON_KEYS = {"dataframe_records", "dataframe_split", "instances", "inputs"}


def is_too_many(body: bytes) -> bool:
    """Return whether a body has more cells than `MAX_ROWS` rows can. Parsed, each takes far more than its bytes."""
    return sum(map(body.count, (b",", b"[", b"{"))) > MAX_ROWS * _CELLS_A_ROW


def read_rows(body: bytes, content_type: str) -> list[dict[str, Any]]:
    """Return each row's cells by column, with `audio` as bytes or None, or raise one of `PARSE_ERRORS`.

    MLflow's own parser would fail the whole request for one bad cell.
    """
    if content_type.startswith("text/csv"):
        csv.field_size_limit(max(csv.field_size_limit(), len(body)))
        reader = csv.DictReader(io.TextIOWrapper(io.BytesIO(body), "utf-8-sig", newline=""))
        rows = [row | {"audio": row["audio"]} for row in islice(reader, MAX_ROWS + 1)]
    else:
        content = json.loads(body)
        (key,) = _JSON_KEYS & set(content)  # Raises unless there is exactly one.
        rows = _split_rows(content[key]) if key == "dataframe_split" else _records(content[key])
    return [row | {"audio": _decoded(row.get("audio"))} for row in rows]


def _decoded(cell: Any) -> bytes | None:
    try:
        without_whitespace = cell.encode("ascii").translate(None, b" \t\r\n")
        return base64.b64decode(without_whitespace, validate=True)
    except (AttributeError, ValueError):
        return None


def _split_rows(table: Any) -> list[dict[str, Any]]:
    """Read pandas' `split` layout."""
    columns = table.get("columns", ["audio"])
    if "audio" not in columns:
        raise KeyError("audio")
    return [dict(zip(columns, row, strict=False)) if isinstance(row, list) else {} for row in table["data"]]


def _records(rows: Any) -> list[dict[str, Any]]:
    """Read a list of records or of bare cells, a mapping from column names to cells, or one cell."""
    if isinstance(rows, dict):
        columns = {name: cells if isinstance(cells, list) else [cells] for name, cells in rows.items()}
        padded = (dict(zip(columns, cells, strict=True)) for cells in zip_longest(*columns.values()))
        return list(islice(padded, min(MAX_ROWS + 1, len(columns["audio"]))))
    return [row if isinstance(row, dict) else {"audio": row} for row in (rows if isinstance(rows, list) else [rows])]

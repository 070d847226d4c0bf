"""Results on standard output: tables for people, JSON and CSV for programs."""

import csv
import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pcgflow.common.text import printable, spreadsheet_text

Row = Mapping[str, Any]


def _cell(value: Any) -> str:
    if isinstance(value, float):
        if math.isnan(value):
            return ""
        return f"{value:.3f}" if abs(value) < 10 else f"{value:.0f}"
    if isinstance(value, list):
        value = ", ".join(value)
    return "" if value is None else printable(str(value))


def print_table(rows: Sequence[Row], columns: Sequence[str]) -> None:
    """Print rows for a person. Columns that are empty throughout are left out, and no cell is cut short."""
    from rich import box
    from rich.console import Console
    from rich.markup import escape
    from rich.table import Table
    from rich.text import Text

    columns = [name for name in columns if any(_cell(row.get(name)) for row in rows)]
    table = Table(*map(escape, columns), box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for column in table.columns:
        column.overflow = "fold"
    for row in rows:
        table.add_row(*(Text(_cell(row.get(name))) for name in columns))
    Console(width=None if sys.stdout.isatty() else 10_000).print(table)


def print_rows(rows: Iterable[Row], form: str, columns: Sequence[str]) -> list[Row]:
    """Print rows in a format, `jsonl` and `csv` as they come, and return their `columns`."""
    seen = []
    writer = csv.writer(sys.stdout, lineterminator="\n")
    if form == "csv":
        writer.writerow(columns)
    for row in rows:
        seen.append({name: row.get(name) for name in columns})
        if form == "jsonl":
            print(json.dumps(row), flush=True)
        elif form == "csv":
            writer.writerow(spreadsheet_text(printable(v)) if isinstance(v, str) else v for v in seen[-1].values())
    if form == "table":
        print_table(seen, columns)
    return list(seen)

"""Results on standard output: tables for people, JSON and CSV for programs."""

import csv
import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pcgflow.common.text import printable, spreadsheet_text

Row = Mapping[str, Any]


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.3f}" if abs(value) < 10 else f"{value:.0f}"
    return "" if value is None else printable(", ".join(value) if isinstance(value, list) else str(value))


def print_table(rows: Sequence[Row], columns: Sequence[str]) -> None:
    """Columns that are empty throughout are left out, and no cell is cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    columns = [name for name in columns if any(_cell(row.get(name)) for row in rows)]
    table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for column in table.columns:
        column.overflow = "fold"
    for row in rows:
        table.add_row(*(Text(_cell(row.get(name))) for name in columns))
    Console(width=None if sys.stdout.isatty() else 10_000).print(table)


def print_rows(rows: Iterable[Row], form: str, columns: Sequence[str]) -> list[Row]:
    """`jsonl` and `csv` are written as the rows come."""
    seen, writer = [], csv.writer(sys.stdout, lineterminator="\n")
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


def print_leaderboard(path: Path) -> None:
    with path.open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["split"] == "test"]

    def figure(row: Row, name: str, interval: bool = False) -> str:
        bounds = (
            f" ({float(row[f'{name}_low']):.2f}-{float(row[f'{name}_high']):.2f})"
            if interval and row[f"{name}_low"]
            else ""
        )
        return f"{float(row[name]):.3f}{bounds}" if row[name] else ""

    for task in dict.fromkeys(row["task"] for row in rows):
        own = [row for row in rows if row["task"] == task]
        marks = ", SIMULATED data" if any(row["simulated"] == "True" for row in own) else ""
        print(
            f"\n{task}: test split of {own[0]['recordings']} recordings, ranked on val, "
            f"budget {own[0]['budget']}{marks}"
        )
        shown = [
            {
                "architecture": row["architecture"],
                "Se": figure(row, "sensitivity"),
                "Sp": figure(row, "specificity"),
                "MAcc (95%)": figure(row, "macc", interval=True),
                "AUROC": figure(row, "auroc"),
                "within-source (95%)": figure(row, "within_source_auroc", interval=True),
            }
            for row in own
        ]
        print_table(shown, list(shown[0]))
    print()

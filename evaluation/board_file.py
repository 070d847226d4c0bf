"""leaderboard.csv and the tables of searches as text. Without pandas, a run with nothing to do stays quick."""

import csv
from pathlib import Path

from pcgflow.common.files import write_text

BASELINE = "no_audio_baseline"
SHIPPED = "shipped"
TRIALS = "search.csv"
"""In the folder of a model that a search chose."""

Board = dict[str, dict[str, dict[str, str]]]
"""A row's cells, by task and then by architecture, best first."""


def read_board(path: Path, split: str = "test") -> Board:
    """Return the rows of one split; none if there is no leaderboard."""
    board: Board = {}
    if path.exists():
        with path.open(encoding="utf-8", newline="") as file:
            for row in csv.DictReader(file):
                if row["split"] == split:
                    board.setdefault(row["task"], {})[row["architecture"]] = row
    return board


def best_trained(rows: dict[str, dict[str, str]]) -> str:
    """Return the architecture of the best trained model among a task's rows."""
    return next(name for name in rows if name not in (BASELINE, SHIPPED))


def publish_trials(model: Path, reports: Path, name: str) -> None:
    """Copy the table of a saved model's search, if it has one, to `reports/search/`."""
    if (model / TRIALS).exists():
        write_text(reports / "search" / f"{name}.csv", (model / TRIALS).read_text(encoding="utf-8"))

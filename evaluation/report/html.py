"""report.html: one page without scripts, which needs no other file."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from pcgflow.common.errors import AudioError
from pcgflow.common.files import write_text
from pcgflow.common.text import printable
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.evaluation.leaderboard import Entry
from pcgflow.evaluation.report import charts
from pcgflow.evaluation.roles import SCOPES
from pcgflow.features.segmentation.methods import shipped_network
from pcgflow.features.segmentation.picture import render
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.picture import prediction_figure

_MISTAKES = 2
"""Of each kind, each of another group."""


def write_html(
    target: Path, entries: Sequence[Entry], board: pd.DataFrame, sources: pd.DataFrame, audio: pd.Series
) -> None:
    """Write the report. `audio` gives the file of each recording's ID."""
    tasks = []
    for task, own in board.groupby("task"):
        by_name = {entry.architecture: entry for entry in entries if entry.task == task}
        ranked = [by_name[name] for name in own["architecture"].unique()]
        tasks.append(_task(ranked, own, sources[(sources["task"] == task) & (sources["split"] == "test")], audio))
    jinja = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    jinja.filters |= {"figure": _figure, "printable": printable, "known": pd.notna}
    template = jinja.from_string(Path(__file__).with_name("template.html").read_text(encoding="utf-8"))
    write_text(target, template.render(tasks=tasks, simulated=board["simulated"].any(), shown=charts.SHOWN))


def _figure(value: Any, digits: int = 3) -> str:
    return "\N{EN DASH}" if pd.isna(value) else f"{value:,.{digits}f}"


def _embedded(figure: Figure, form: str = "svg") -> str:
    kind = {"svg": "svg+xml", "jpeg": "jpeg"}[form]
    return f"data:image/{kind};base64,{base64.b64encode(render(figure, form, dpi=80)).decode()}"


def _task(ranked: list[Entry], board: pd.DataFrame, sources: pd.DataFrame, audio: pd.Series) -> dict[str, Any]:
    test, val = (board[board["split"] == split].set_index("architecture") for split in ("test", "val"))
    models = [
        {
            **test.loc[entry.architecture],
            "name": entry.architecture,
            "val": val.loc[entry.architecture].to_dict(),
            "sources": sources[sources["architecture"] == entry.architecture].to_dict("records"),
            "confusion": _confusion(entry.tested),
        }
        for entry in ranked
    ]
    return {
        "name": ranked[0].task,
        "models": models,
        "scopes": {scope: words for scope, words in SCOPES.items() if board[f"{scope}_people"].any()},
        "in_folds": (ranked[-1].predictions["split"] == "folds").any(),
        "roc": _embedded(charts.roc_chart(ranked)),
        "calibration": _embedded(charts.calibration_chart(ranked)),
        "unsure": _embedded(charts.unsure_chart(ranked)),
        "training": _embedded(charts.training_chart(ranked)) if any(entry.history for entry in ranked) else None,
        "mistakes": _mistakes(ranked[0], audio),
    }


def _confusion(answers: pd.DataFrame) -> list[list[int]]:
    """Counts by the truth, then by the answer, each with normal first."""
    labels, predicted = answers["label"], answers["predicted"]
    both = (False, True)
    return [[int(((labels == truth) & (predicted == said)).sum()) for said in both] for truth in both]


def _mistakes(entry: Entry, audio: pd.Series) -> list[dict[str, Any]]:
    wrong = entry.answered.query("label != predicted").sort_values(["probability", "id"])
    kinds = (wrong[wrong["label"]], wrong[~wrong["label"]][::-1])
    worst = pd.concat([kind.drop_duplicates("group")[:_MISTAKES] for kind in kinds]).to_dict("records")
    model = Model.load(entry.folder) if worst and entry.folder else None
    for row in worst:
        try:
            samples = read_audio(audio[row["id"]]).samples
            figure = prediction_figure(model, samples, shipped_network()(samples).spans, "")
            row["picture"] = _embedded(figure, "jpeg")
        except AudioError:  # A clone may have pulled the models without the audio.
            row["picture"] = None
    return worst

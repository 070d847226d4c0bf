"""The metrics of a `FolderPredictions`: per recording and per person, per source and per chest site."""

import math
from typing import Any

import pandas as pd

from pcgflow.corpora.own.user_columns import with_user_columns
from pcgflow.evaluation.metrics import score
from pcgflow.evaluation.own.predicting import FolderPredictions
from pcgflow.evaluation.own.results import METRICS, Evaluation
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.evaluation.people import count_people
from pcgflow.evaluation.predictions import by_patient

_DEFAULTS = EvaluateParams()
_RESAMPLES_OF_A_PART = 200
_MISTAKES = 5
"""Of each kind."""


def summarise(predicted: FolderPredictions, model: str) -> Evaluation:
    """Return the metrics of the predictions of the model with this name."""
    rows = predicted.rows
    people = by_patient(rows)
    metrics: dict[str, Any] = {}
    bounds: dict[str, list[float]] = {}
    for prefix, table in (("", rows), ("patient_", people)):
        found, ends = _with_intervals(table, _DEFAULTS.resamples)
        metrics |= {prefix + name: value for name, value in found.items()}
        bounds |= {prefix + name: value for name, value in ends.items()}
    return Evaluation(
        task=predicted.task,
        model=model,
        recordings=len(rows),
        patients=len(people),
        unsure=_rounded(rows["unsure"].mean()) or 0.0,
        **metrics,
        intervals=bounds,
        ill_recordings=int(rows["label"].sum()),
        ill_patients=int(people["label"].sum()),
        too_few=count_people(rows).shortfall(_DEFAULTS.min_people),
        heard_patients=int(rows["patient"][rows["seen"]].nunique()),
        sources=_parts(rows.assign(source=rows["source"].str.removeprefix("own-")), "source"),
        sites=_parts(rows, "site"),
        mistakes=_mistakes(predicted),
        left_out=predicted.left_out,
        unsure_positive=_rounded(rows["unsure"][rows["label"]].mean()),
        unsure_negative=_rounded(rows["unsure"][~rows["label"]].mean()),
        predictions=_shown(predicted),
    )


def _shown(predicted: FolderPredictions) -> pd.DataFrame:
    """The predictions in the user's words."""
    rows, words = predicted.rows, {True: predicted.task, False: "normal"}
    table = pd.DataFrame(
        {
            "path": rows["file"].map(str),
            "patient": rows["patient_name"].fillna(rows["id"]).groupby(rows["patient"]).transform("first"),
            "truth": rows["label"].map(words),
            "label": rows["predicted"].map(words).mask(rows["unsure"], "unsure"),
            **rows[["probability", "threshold", "quality", "note"]],
            "source": rows["source"].str.removeprefix("own-"),
            "site": rows["site"],
        }
    )
    return with_user_columns(table, rows["columns"].tolist())


def _rounded(value: float) -> float | None:
    return None if math.isnan(value) else round(float(value), 4)


def _with_intervals(table: pd.DataFrame, resamples: int) -> tuple[dict[str, float | None], dict[str, list[float]]]:
    found = score(table, resamples, _DEFAULTS.seed)
    metrics = {name: _rounded(found[name]) for name in METRICS}
    known = [name for name in METRICS if metrics[name] is not None]
    return metrics, {name: [round(found[f"{name}_{end}"], 4) for end in ("low", "high")] for name in known}


def _parts(rows: pd.DataFrame, column: str) -> list[dict[str, Any]]:
    """A row for each value of the column, whatever its letter case."""
    parts = []
    for _, own in rows.groupby(rows[column].map(str.casefold, na_action="ignore")):
        metrics, bounds = _with_intervals(own, _RESAMPLES_OF_A_PART)
        counts = {"recordings": len(own), "patients": own["patient"].nunique(), "ill": int(own["label"].sum())}
        unsure = _rounded(own["unsure"].mean())
        parts.append({column: own[column].iloc[0], **counts, "unsure": unsure, **metrics, "intervals": bounds})
    return parts


def _mistakes(predicted: FolderPredictions) -> list[dict[str, Any]]:
    rows = predicted.rows
    wrong = rows[~rows["unsure"] & (rows["predicted"] != rows["label"])].sort_values(["probability", "id"])
    missed, false_alarms = wrong[wrong["label"]], wrong[~wrong["label"]][::-1]
    return [
        {
            "file": row.id,
            "patient": None if pd.isna(row.patient_name) else row.patient_name,
            "label": predicted.task if row.label else "normal",
            "probability": _rounded(row.probability),
        }
        for kind in (missed, false_alarms)
        for row in kind.drop_duplicates("patient")[:_MISTAKES].itertuples()
    ]

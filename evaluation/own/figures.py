"""The figures of a `Hearing`: per recording and per person, per source and per chest site."""

import math
from typing import Any

import pandas as pd

from pcgflow.evaluation.metrics import intervals, metrics
from pcgflow.evaluation.own.hearing import Hearing
from pcgflow.evaluation.own.results import Evaluation
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.evaluation.people import count_people
from pcgflow.models.inference.patients import patient_label, patient_probability

FIGURES = ("auroc", "sensitivity", "specificity", "macc")
_DEFAULTS = EvaluateParams()
_RESAMPLES_OF_A_PART = 200
_MISTAKES = 5
"""Of each kind."""


def counted(rows: pd.DataFrame) -> pd.DataFrame:
    """Return answers as they count: `unsure` is wrong, and one without a probability ranks at the threshold.

    All are of one source, since a team's question is how the model does on all of its recordings.
    """
    threshold = rows["threshold"]
    predicted = (rows["probability"] >= threshold).mask(rows["unsure"], ~rows["label"])
    return rows.assign(probability=rows["probability"].fillna(threshold), predicted=predicted, source="")


def by_patient(rows: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each person, as `predict --by patient` answers. One ill recording makes a person ill."""
    people = []
    for _, own in rows.groupby("patient"):
        sure = own["probability"][~own["unsure"]].tolist()
        threshold = own["threshold"].iloc[0]
        people.append(
            {
                "group": own["group"].iloc[0],
                "label": own["label"].any(),
                "threshold": threshold,
                "probability": patient_probability(sure) if sure else math.nan,
                "unsure": patient_label(sure, own["quality"].tolist(), threshold, "ill") == "unsure",
            }
        )
    return pd.DataFrame(people)


def summarise(hearing: Hearing, model: str) -> Evaluation:
    """Return the figures of the answers of the model with this name."""
    rows = hearing.rows
    people = by_patient(rows)
    figures: dict[str, Any] = {}
    bounds: dict[str, list[float]] = {}
    for prefix, table in (("", rows), ("patient_", people)):
        found, ends = _with_intervals(counted(table), _DEFAULTS.resamples)
        figures |= {prefix + name: value for name, value in found.items()}
        bounds |= {prefix + name: value for name, value in ends.items()}
    return Evaluation(
        task=hearing.task,
        model=model,
        recordings=len(rows),
        patients=len(people),
        unsure=_rounded(rows["unsure"].mean()) or 0.0,
        **figures,
        intervals=bounds,
        ill_recordings=int(rows["label"].sum()),
        ill_patients=int(people["label"].sum()),
        too_few=count_people(rows).shortfall(_DEFAULTS.min_people),
        heard_patients=int(rows["patient"][rows["heard"]].nunique()),
        sources=_parts(rows.assign(source=rows["source"].str.removeprefix("own-")), "source"),
        sites=_parts(rows, "site"),
        mistakes=_mistakes(hearing),
        left_out=hearing.left_out,
    )


def _rounded(value: float) -> float | None:
    return None if math.isnan(value) else round(float(value), 4)


def _with_intervals(table: pd.DataFrame, resamples: int) -> tuple[dict[str, float | None], dict[str, list[float]]]:
    found = metrics(table) | intervals(table, resamples, _DEFAULTS.seed)
    figures = {name: _rounded(found[name]) for name in FIGURES}
    known = [name for name in FIGURES if figures[name] is not None]
    return figures, {name: [round(found[f"{name}_{end}"], 4) for end in ("low", "high")] for name in known}


def _parts(rows: pd.DataFrame, column: str) -> list[dict[str, Any]]:
    """A row for each value of the column, whatever its letter case."""
    parts = []
    for _, own in rows.groupby(rows[column].map(str.casefold, na_action="ignore")):
        figures, bounds = _with_intervals(counted(own), _RESAMPLES_OF_A_PART)
        counts = {"recordings": len(own), "patients": own["patient"].nunique(), "ill": int(own["label"].sum())}
        unsure = _rounded(own["unsure"].mean())
        parts.append({column: own[column].iloc[0], **counts, "unsure": unsure, **figures, "intervals": bounds})
    return parts


def _mistakes(hearing: Hearing) -> list[dict[str, Any]]:
    rows = hearing.rows
    wrong = rows[~rows["unsure"] & (rows["predicted"] != rows["label"])].sort_values(["probability", "id"])
    missed, false_alarms = wrong[wrong["label"]], wrong[~wrong["label"]][::-1]
    return [
        {
            "file": row.id,
            "patient": None if pd.isna(row.patient_name) else row.patient_name,
            "label": hearing.task if row.label else "normal",
            "probability": _rounded(row.probability),
        }
        for kind in (missed, false_alarms)
        for row in kind.drop_duplicates("patient")[:_MISTAKES].itertuples()
    ]

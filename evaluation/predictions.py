"""The table of predictions: one model's values for each row of a table of recordings, and the verdicts from them.

The values are those of an `Assessment`: `probability`, `threshold`, `refusal`, `masking`, `noise`, `quality`, `damage`,
`remarks`, `chest_site` and `site_correlation`. From them follow `refused`, `predicted` and `unsure`. `threshold` may be
moved, while `model_threshold` stays the model's own.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pcgflow.models.inference.assessment import Assessment, unsure_reason
from pcgflow.models.inference.patients import decide_patient
from pcgflow.models.training.operating_point import redecided

_VALUES = (
    "probability", "threshold", "refusal", "masking", "noise", "quality", "damage", "remarks", "chest_site",
    "site_correlation",
)  # fmt: skip
_STORED = (
    "id", "corpus", "source", "group", "split", "poor_quality", "label", "probability", "predicted", "unsure",
    "mean", "vote", "scope", "threshold",
)  # fmt: skip


def tabulate_predictions(recordings: pd.DataFrame, **values: Any) -> pd.DataFrame:
    """Return the recordings with these values and their verdicts. What is not screened counts as clean."""
    nothing = pd.Series([()] * len(recordings), recordings.index, object)
    defaults = {
        "refusal": None,
        "masking": 0.0,
        "noise": "other",
        "quality": 1.0,
        "damage": nothing,
        "remarks": nothing,
        "chest_site": "",
        "site_correlation": None,
    }
    defaults |= {"patient": recordings["group"], "original": recordings["audio_digest"]}
    rows = recordings.assign(**{name: value for name, value in defaults.items() if name not in recordings} | values)
    rows = rows.astype({"probability": float, "masking": float, "site_correlation": float})
    return redecided(rows.assign(model_threshold=rows["threshold"], refused=rows["refusal"].notna()))


def assessed_values(assessments: Sequence[Assessment]) -> dict[str, list[Any]]:
    """Return the values for `tabulate_predictions` from a classifier's rows."""
    return {name: [getattr(row, name) for row in assessments] for name in _VALUES}


def at_threshold(rows: pd.DataFrame, scores: pd.DataFrame, threshold: float, unsure_below: float = 0) -> pd.DataFrame:
    """Return the predictions, before any screening, for those of `rows` that a training has `scores` for."""
    scored = rows.merge(scores, on="id", validate="one_to_one")
    refusal = np.where(scored["confidence"] < unsure_below, "parts_disagree", np.array(None))
    return tabulate_predictions(scored, threshold=threshold, refusal=refusal)


def stored_columns(rows: pd.DataFrame, *more: str) -> pd.DataFrame:
    """Return the columns that a workspace's files of predictions have, and then `more`."""
    return rows[[name for name in (*_STORED, *more) if name in rows]]


def list_reasons(rows: pd.DataFrame) -> pd.Series:
    """Return for each row that is `unsure` its key in `REASONS`, and else None."""
    refusals = [
        refusal if is_refused else None for refusal, is_refused in zip(rows["refusal"], rows["refused"], strict=True)
    ]
    reasons = map(unsure_reason, refusals, rows["noise"])
    return pd.Series(
        [each if unsure else None for each, unsure in zip(reasons, rows["unsure"], strict=True)], rows.index, object
    )


def rows_that_count(rows: pd.DataFrame, per_person: bool) -> pd.DataFrame:
    """Return one scope's predictions as they rank and promote models: with `per_person`, the own ones by person."""
    return predict_patients(rows) if per_person and rows["scope"].eq("own").any() else rows


def predict_patients(rows: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each `patient`, as `predict --by patient` gives. One positive recording makes them positive."""
    names = ["threshold", "site_correlation", "label", "original", "probability", "unsure", "quality", "chest_site"]
    threshold, correlation, label, original, *of_recordings = (rows[name].to_numpy() for name in names)
    firsts, decisions = [], []
    for places in rows.groupby("patient").indices.values():
        distinct = places[np.unique(original[places].astype(str), return_index=True)[1]]
        values = (column[distinct].tolist() for column in of_recordings)
        is_positive, chance = decide_patient(*values, threshold[places[0]], correlation[places[0]])  # type: ignore[call-arg]
        firsts.append(places[0])
        decisions.append((label[places].any(), chance, is_positive is True, is_positive is None))
    people = rows[["patient", "group", "source", "threshold", "model_threshold"]].iloc[firsts].reset_index(drop=True)
    decided = pd.DataFrame(decisions, columns=["label", "probability", "predicted", "unsure"])
    return people.join(decided.astype({"label": bool, "probability": float, "predicted": bool, "unsure": bool}))

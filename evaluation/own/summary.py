"""A study's results from its predictions: per recording and per person, in subgroups, and against another model."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import suggest
from pcgflow.corpora.own.user_columns import with_user_columns
from pcgflow.evaluation.comparison import Comparison
from pcgflow.evaluation.metrics import score
from pcgflow.evaluation.own.predicting import FolderPredictions
from pcgflow.evaluation.own.results import METRICS, Evaluation
from pcgflow.evaluation.own.review import list_mistakes, list_suspects, list_unsure, word_predictions
from pcgflow.evaluation.own.subgroups import confounders, subgroup_of
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.evaluation.people import count_people
from pcgflow.evaluation.predictions import predict_patients

_DEFAULTS = EvaluateParams()
_RESAMPLES_OF_A_PART = 200
_WITHOUT_INTERVALS = ("ppv", "npv", "prevalence", "brier", "average_precision")
_SPLITS = ("train", "val", "test")


@dataclass(frozen=True)
class Questions:
    """What a user asks of a study, beyond the usual metrics."""

    by: Sequence[str] = ()
    prevalence: float | None = None
    sensitivity: float | None = None
    split: str | None = None

    def __post_init__(self) -> None:
        if self.split not in (None, *_SPLITS):
            raise PcgflowError(f"There is no split {self.split}; {suggest(str(self.split), _SPLITS)}")
        for name, value in (("prevalence", self.prevalence), ("sensitivity", self.sensitivity)):
            if value is not None and not 0 < value < 1:
                raise PcgflowError(f"A {name} of {value:g} is no share between 0 and 1; write 95% as 0.95.")


def summarise(predicted: FolderPredictions, model: str, questions: Questions | None = None) -> Evaluation:
    """Return the results of the model with this name."""
    questions, rows = questions or Questions(), predicted.rows
    people, are_known = predict_patients(rows), not rows["is_unknown"].any()
    columns = with_user_columns(rows[["source", "site"]].assign(source=_sources(rows)), rows["columns"].tolist())
    return Evaluation(
        task=predicted.task,
        model=model,
        recordings=len(rows),
        patients=len(people),
        unsure=_rounded(rows["unsure"].mean()) or 0.0,
        **_score_both(rows, _DEFAULTS.resamples, (*METRICS, *_WITHOUT_INTERVALS), questions.prevalence),
        ill_recordings=int(rows["label"].sum()),
        ill_patients=int(people["label"].sum()),
        too_few=count_people(rows).shortfall(_DEFAULTS.min_people),
        heard_patients=int(rows["patient"][rows["seen"]].nunique()),
        sources=_parts(rows, columns, "source"),
        sites=_parts(rows, columns, "site"),
        mistakes=list_mistakes(predicted),
        left_out=predicted.left_out,
        unsure_positive=_rounded(rows["unsure"][rows["label"]].mean()),
        unsure_negative=_rounded(rows["unsure"][~rows["label"]].mean()),
        threshold=predicted.threshold,
        confusion={"recordings": _confusion(rows), "patients": _confusion(people if are_known else people[:0])},
        subgroups={name: _subgroups(rows, subgroup_of(columns, name)) for name in questions.by},
        confounders=confounders(rows, columns, _about_labels(predicted, columns)),
        suspects=list_suspects(predicted),
        among_positives=_among_positives(rows),
        unlabelled=list(predicted.unlabelled),
        unlabelled_because=dict(predicted.unlabelled),
        predictions=word_predictions(predicted, people),
        people_known=are_known,
        split=questions.split,
        outside_split=predicted.outside_split,
        seen_left_out=list(predicted.seen_left_out),
        unsure_recordings=list_unsure(predicted),
    )


def _sources(rows: pd.DataFrame) -> pd.Series:
    return rows["source"].str.removeprefix("own-")


def _about_labels(predicted: FolderPredictions, columns: pd.DataFrame) -> Collection[str]:
    """The columns that hold labels, or whose names say that they describe the finding."""
    words = {predicted.task.casefold(), "murmur"}
    return {
        *predicted.label_columns,
        *(name for name in columns if words & set(name.casefold().replace("_", " ").split())),
    }


def _rounded(value: float) -> float | None:
    return None if math.isnan(value) else round(float(value), 4)


def _score_both(
    rows: pd.DataFrame,
    resamples: int,
    names: Sequence[str] = METRICS,
    prevalence: float | None = None,
    per_person: bool = True,
) -> dict[str, Any]:
    """The metrics per recording, those per person with `patient_` in front, and their `intervals`.

    Where the people are not known, there is neither a metric per person nor an interval, which is over people.
    """
    are_known = not rows["is_unknown"].any()
    tables = {"": rows} | ({"patient_": predict_patients(rows)} if per_person else {})
    metrics: dict[str, Any] = {}
    intervals: dict[str, list[float]] = {}
    for prefix, table in tables.items():
        scored = score(table.assign(source=""), resamples * are_known, _DEFAULTS.seed, prevalence)
        metrics |= {prefix + name: _rounded(scored[name]) if are_known or not prefix else None for name in names}
        known = [name for name in METRICS if are_known and metrics[prefix + name] is not None]
        intervals |= {prefix + name: [round(scored[f"{name}_{end}"], 4) for end in ("low", "high")] for name in known}
    return metrics | {"intervals": intervals}


def _part(rows: pd.DataFrame, per_person: bool = False) -> dict[str, Any]:
    counts = {"recordings": len(rows), "patients": rows["patient"].nunique(), "ill": int(rows["label"].sum())}
    metrics = _score_both(rows, _RESAMPLES_OF_A_PART, per_person=per_person)
    first = {name: metrics[name] for name in (*METRICS, "intervals")}
    return counts | {"unsure": _rounded(rows["unsure"].mean())} | first | metrics


def _parts(rows: pd.DataFrame, columns: pd.DataFrame, name: str) -> list[dict[str, Any]]:
    """A row for each value of the column, whatever its letter case."""
    groups = rows.groupby(columns[name].map(str.casefold, na_action="ignore"))
    return [{name: columns[name][part.index[0]], **_part(part)} for _, part in groups]


def _subgroups(rows: pd.DataFrame, subgroup: pd.Series) -> dict[str, dict[str, Any]]:
    return {
        str(value): _part(members, per_person=True) | {"too_few": count_people(members).shortfall(_DEFAULTS.min_people)}
        for value, members in rows.groupby(subgroup, observed=True)
    }


def _confusion(table: pd.DataFrame) -> dict[str, dict[str, int]]:
    said = {"positive": table["predicted"], "normal": ~table["predicted"] & ~table["unsure"], "unsure": table["unsure"]}
    truths = {"positive": table["label"], "normal": ~table["label"]}
    return {truth: {word: int((is_so & said[word]).sum()) for word in said} for truth, is_so in truths.items()}


def _among_positives(rows: pd.DataFrame) -> dict[str, Any] | None:
    """The task against the study's other diagnoses, without the people who have none."""
    if "has_any" not in rows or not (rows["has_any"] & ~rows["label"]).any():
        return None
    is_diagnosed = rows["has_any"].groupby(rows["patient"]).transform("any")
    of_people = _score_both(rows[is_diagnosed], _RESAMPLES_OF_A_PART)
    return _part(rows[rows["has_any"]]) | {"patient_auroc": of_people["patient_auroc"]}


def compare_models(ours: pd.DataFrame, theirs: pd.DataFrame, other_model: str) -> dict[str, Any]:
    """Return another model's metrics, ours on the same people, and our lead with its paired 95% interval.

    The people are those whom neither has seen in training. If those are too few, all are taken, and it is not `fair`.
    """
    ours, theirs = ours[ours["id"].isin(theirs["id"])], theirs[theirs["id"].isin(ours["id"])]
    of_other: dict[str, Any] = {"model": other_model, "heard_patients": theirs["patient"][theirs["seen"]].nunique()}
    is_new = ~(ours["seen"] | theirs["seen"])
    is_fair = is_new.all() or not count_people(ours[is_new]).shortfall(_DEFAULTS.min_people)
    ours, theirs = (ours[is_new], theirs[is_new]) if is_fair else (ours, theirs)
    are_known = not ours["is_unknown"].any()
    of_ours, differences, intervals, unsure = {}, {}, {}, {}
    for prefix, tables in (("", (ours, theirs)), ("patient_", (predict_patients(ours), predict_patients(theirs)))):
        pair = Comparison(*tables, _DEFAULTS.resamples, _DEFAULTS.seed)
        rounded = _rounded if are_known or not prefix else lambda _: None
        for name in METRICS:
            of_ours[prefix + name], of_other[prefix + name] = rounded(pair.ours[name]), rounded(pair.theirs[name])
            differences[prefix + name] = rounded(pair.lead(name))
            if are_known and differences[prefix + name] is not None:
                intervals[prefix + name] = [round(end, 4) for end in pair.interval(name)]
        of_ours[f"{prefix}unsure"], unsure[f"{prefix}unsure"] = (
            rounded(pair.ours["unsure"]),
            rounded(pair.theirs["unsure"]),
        )
    about = {
        "patients": ours["patient"].nunique(),
        "fair": bool(is_fair),
        "too_few": count_people(ours).shortfall(_DEFAULTS.min_people),
    }
    return of_other | {"difference": differences, "intervals": intervals, **unsure, "ours": of_ours, **about}

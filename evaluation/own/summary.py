"""A study's results from its predictions: per recording and per person, in subgroups, and against another model."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.own.user_columns import with_user_columns
from pcgflow.corpora.tasks import negative_name
from pcgflow.evaluation.comparison import Comparison
from pcgflow.evaluation.metrics import score
from pcgflow.evaluation.own.predicting import FolderPredictions
from pcgflow.evaluation.own.results import METRICS, Evaluation
from pcgflow.evaluation.own.subgroups import confounders, subgroup_of
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.evaluation.people import count_people
from pcgflow.evaluation.predictions import by_patient
from pcgflow.models.inference.combining import clipped_logits

_DEFAULTS = EvaluateParams()
_RESAMPLES_OF_A_PART = 200
_WITHOUT_INTERVALS = ("ppv", "npv", "prevalence", "brier", "average_precision")
_MISTAKES = 5
"""Of each kind."""
_SUSPECTS = 10


@dataclass(frozen=True)
class Questions:
    """What a user asks of a study, beyond the usual metrics."""

    by: Sequence[str] = ()
    prevalence: float | None = None
    sensitivity: float | None = None

    def __post_init__(self) -> None:
        for name, value in (("prevalence", self.prevalence), ("sensitivity", self.sensitivity)):
            if value is not None and not 0 < value < 1:
                raise PcgflowError(f"A {name} of {value:g} is no share between 0 and 1; write 95% as 0.95.")


def summarise(predicted: FolderPredictions, model: str, questions: Questions | None = None) -> Evaluation:
    """Return the results of the model with this name."""
    questions, rows = questions or Questions(), predicted.rows
    people = by_patient(rows)
    columns = with_user_columns(rows[["source", "site"]].assign(source=_sources(rows)), rows["columns"].tolist())
    of_rows, of_people = (_metrics(table, _DEFAULTS.resamples, questions.prevalence) for table in (rows, people))
    intervals = of_rows.pop("intervals") | {
        f"patient_{name}": ends for name, ends in of_people.pop("intervals").items()
    }
    return Evaluation(
        task=predicted.task,
        model=model,
        recordings=len(rows),
        patients=len(people),
        unsure=_rounded(rows["unsure"].mean()) or 0.0,
        **of_rows,
        **{f"patient_{name}": value for name, value in of_people.items()},
        intervals=intervals,
        ill_recordings=int(rows["label"].sum()),
        ill_patients=int(people["label"].sum()),
        too_few=count_people(rows).shortfall(_DEFAULTS.min_people),
        heard_patients=int(rows["patient"][rows["seen"]].nunique()),
        sources=_parts(rows, columns, "source"),
        sites=_parts(rows, columns, "site"),
        mistakes=_mistakes(predicted),
        left_out=predicted.left_out,
        unsure_positive=_rounded(rows["unsure"][rows["label"]].mean()),
        unsure_negative=_rounded(rows["unsure"][~rows["label"]].mean()),
        threshold=predicted.threshold,
        confusion={"recordings": _confusion(rows), "patients": _confusion(people)},
        subgroups={name: _subgroups(rows, subgroup_of(columns, name)) for name in questions.by},
        confounders=confounders(rows, columns, _about_labels(predicted, columns)),
        suspects=_suspects(predicted, people),
        among_positives=_among_positives(rows, people),
        unlabelled=list(predicted.unlabelled),
        unlabelled_because=dict(predicted.unlabelled),
        predictions=_shown(predicted, people),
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


def _metrics(table: pd.DataFrame, resamples: int, prevalence: float | None = None) -> dict[str, Any]:
    scored = score(table.assign(source=""), resamples, _DEFAULTS.seed, prevalence)
    metrics = {name: _rounded(scored[name]) for name in (*METRICS, *_WITHOUT_INTERVALS)}
    known = [name for name in METRICS if metrics[name] is not None]
    return metrics | {
        "intervals": {name: [round(scored[f"{name}_{end}"], 4) for end in ("low", "high")] for name in known}
    }


def _part(rows: pd.DataFrame) -> dict[str, Any]:
    metrics = _metrics(rows, _RESAMPLES_OF_A_PART)
    counts = {"recordings": len(rows), "patients": rows["patient"].nunique(), "ill": int(rows["label"].sum())}
    return {
        **counts,
        "unsure": _rounded(rows["unsure"].mean()),
        **{name: metrics[name] for name in (*METRICS, "intervals")},
    }


def _parts(rows: pd.DataFrame, columns: pd.DataFrame, name: str) -> list[dict[str, Any]]:
    """A row for each value of the column, whatever its letter case."""
    groups = rows.groupby(columns[name].map(str.casefold, na_action="ignore"))
    return [{name: columns[name][part.index[0]], **_part(part)} for _, part in groups]


def _subgroups(rows: pd.DataFrame, subgroup: pd.Series) -> dict[str, dict[str, Any]]:
    parts = {}
    for value, members in rows.groupby(subgroup, observed=True):
        part, of_people = _part(members), _metrics(by_patient(members), _RESAMPLES_OF_A_PART)
        part["intervals"] |= {f"patient_{name}": ends for name, ends in of_people["intervals"].items()}
        part |= {f"patient_{name}": of_people[name] for name in METRICS}
        parts[str(value)] = part | {"too_few": count_people(members).shortfall(_DEFAULTS.min_people)}
    return parts


def _confusion(table: pd.DataFrame) -> dict[str, dict[str, int]]:
    said = {"positive": table["predicted"], "normal": ~table["predicted"] & ~table["unsure"], "unsure": table["unsure"]}
    truths = {"positive": table["label"], "normal": ~table["label"]}
    return {truth: {word: int((is_so & said[word]).sum()) for word in said} for truth, is_so in truths.items()}


def _among_positives(rows: pd.DataFrame, people: pd.DataFrame) -> dict[str, Any] | None:
    """The task against the study's other diagnoses, without the people who have none."""
    if "has_any" not in rows or not (rows["has_any"] & ~rows["label"]).any():
        return None
    diagnosed = rows[rows["has_any"]]
    of_people = score(people[people["patient"].isin(diagnosed["patient"])])
    return _part(diagnosed) | {"patient_auroc": _rounded(of_people["auroc"])}


def _contradiction(table: pd.DataFrame) -> pd.Series:
    """How far each probability lies on the wrong side of its threshold, in log odds. Negative is the right side."""
    margin = clipped_logits(table["probability"].clip(1e-6, 1 - 1e-6)) - clipped_logits(table["threshold"])
    return pd.Series(np.where(table["label"], -margin, margin), table.index)


def _patient_names(rows: pd.DataFrame) -> pd.Series:
    """Each person as the user first spelt them, or else their file."""
    return rows["patient_name"].fillna(rows["id"]).groupby(rows["patient"]).first()


def _suspects(predicted: FolderPredictions, people: pd.DataFrame) -> dict[str, list[dict[str, Any]]]:
    """A model of another task also hears other diseases, so its alarms say nothing against a label."""
    rows, task = predicted.rows, predicted.task
    names = _patient_names(rows)

    def worst(table: pd.DataFrame) -> list[dict[str, Any]]:
        ranked = table.assign(contradiction=_contradiction(table)).query("contradiction > 0")
        ranked = ranked[ranked["label"]] if predicted.model_task else ranked
        return [
            ({"file": row["id"]} if "id" in row else {})
            | {"patient": names[row["patient"]], "label": task if row["label"] else negative_name(task)}
            | {name: _rounded(row[name]) for name in ("probability", "contradiction")}
            for row in ranked.nlargest(_SUSPECTS, "contradiction").to_dict("records")
        ]

    return {"recordings": worst(rows), "patients": worst(people)}


def _shown(predicted: FolderPredictions, people: pd.DataFrame) -> pd.DataFrame:
    """The predictions in the user's words, each beside that of its person."""
    rows, words = predicted.rows, {True: predicted.task, False: "normal"}

    def verdicts(table: pd.DataFrame) -> pd.DataFrame:
        label = table["predicted"].map(words).mask(table["unsure"], "unsure")
        columns = {"truth": table["label"].map(words), "label": label, "probability": table["probability"]}
        return pd.DataFrame(columns | {"contradiction": _contradiction(table).round(4)})

    of_person = verdicts(people).set_index(people["patient"]).loc[rows["patient"]].set_index(rows.index)
    names = pd.DataFrame({"path": rows["file"].map(str), "patient": rows["patient"].map(_patient_names(rows))})
    about = rows[["threshold", "quality", "note", "source", "site"]].assign(source=_sources(rows), task=predicted.task)
    table = pd.concat([names, verdicts(rows), about, of_person.add_prefix("patient_")], axis=1)
    return with_user_columns(table, rows["columns"].tolist())


def _mistakes(predicted: FolderPredictions) -> list[dict[str, Any]]:
    rows = predicted.rows
    wrong = rows[~rows["unsure"] & (rows["predicted"] != rows["label"])].sort_values(["probability", "id"])
    missed, false_alarms = wrong[wrong["label"]], wrong[~wrong["label"]][::-1]
    return [
        {
            "file": row.id,
            "patient": None if pd.isna(row.patient_name) else row.patient_name,
            "label": predicted.task if row.label else negative_name(predicted.task),
            "probability": _rounded(row.probability),
        }
        for kind in (missed, false_alarms)
        for row in kind.drop_duplicates("patient")[:_MISTAKES].itertuples()
    ]


def comparison(ours: pd.DataFrame, theirs: pd.DataFrame, other_model: str) -> dict[str, Any]:
    """Return another model's metrics on the same recordings, and our lead with its paired 95% interval."""
    ours, theirs = ours[ours["id"].isin(theirs["id"])], theirs[theirs["id"].isin(ours["id"])]
    of_other: dict[str, Any] = {"model": other_model, "heard_patients": theirs["patient"][theirs["seen"]].nunique()}
    differences, intervals = {}, {}
    for prefix, tables in (("", (ours, theirs)), ("patient_", (by_patient(ours), by_patient(theirs)))):
        pair = Comparison(*tables, _DEFAULTS.resamples, _DEFAULTS.seed)
        for name in METRICS:
            of_other[prefix + name] = _rounded(pair.theirs[name])
            differences[prefix + name] = _rounded(pair.lead(name))
            if differences[prefix + name] is not None:
                intervals[prefix + name] = [round(end, 4) for end in pair.interval(name)]
    return of_other | {"difference": differences, "intervals": intervals}

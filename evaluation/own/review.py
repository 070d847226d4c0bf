"""The single recordings and people that a study points to, and its predictions in the user's words.

A model's disagreement never ranks the labels of a locked test set, since correcting those would flatter it.
"""

from typing import Any

import numpy as np
import pandas as pd

from pcgflow.corpora.own.user_columns import with_user_columns
from pcgflow.corpora.recordings_table import name_patients
from pcgflow.corpora.splits import is_locked
from pcgflow.corpora.tasks import negative_name
from pcgflow.evaluation.own.predicting import FolderPredictions
from pcgflow.evaluation.predictions import list_reasons, predict_patients
from pcgflow.models.inference.combining import clipped_logits
from pcgflow.models.inference.notes import join_notes, list_notes

_MISTAKES = 5
"""Of each kind."""
_SUSPECTS = 10


def word_verdicts(table: pd.DataFrame, task: str) -> pd.Series:
    """Return each row's verdict as `predict` spells it."""
    return table["predicted"].map({True: task, False: "normal"}).mask(table["unsure"], "unsure")


def _contradiction(table: pd.DataFrame) -> pd.Series:
    """How far each judged probability lies on the wrong side of its threshold, in log odds. Negative is right."""
    margin = clipped_logits(table["probability"].clip(1e-6, 1 - 1e-6)) - clipped_logits(table["threshold"])
    return pd.Series(np.where(table["label"], -margin, margin), table.index).mask(table["unsure"]).round(4)


def _describe(table: pd.DataFrame, task: str, *values: str) -> list[dict[str, Any]]:
    """Each row's file if it has one, its person and its label, and then some of its columns."""
    truth = table["label"].map({True: task, False: negative_name(task)})
    shown = table.assign(file=table.get("id"), patient=table["patient_name"], label=truth)
    shown = shown.assign(probability=table["probability"].round(4), verdict=word_verdicts(table, task))
    shown = shown[[*(["file"] if "id" in table else []), "patient", "label", *values]].astype(object)
    return shown.where(shown.notna(), None).to_dict("records")


def _wrong(table: pd.DataFrame) -> pd.DataFrame:
    return table[~table["unsure"] & (table["predicted"] != table["label"])]


def list_mistakes(predicted: FolderPredictions) -> list[dict[str, Any]]:
    """Return the most confident wrong verdicts of each kind, each of another person."""
    wrong = _wrong(predicted.open_to_review).sort_values(["probability", "id"])
    kinds = (wrong[wrong["label"]], wrong[~wrong["label"]][::-1])
    return [
        row
        for kind in kinds
        for row in _describe(kind.drop_duplicates("patient")[:_MISTAKES], predicted.task, "probability")
    ]


def list_suspects(predicted: FolderPredictions) -> dict[str, list[dict[str, Any]]]:
    """Return the `recordings` and `patients` whose labels the verdicts contradict most firmly.

    A model of another task also detects other diseases, so its alarms say nothing against a label.
    """
    rows = predicted.open_to_review.assign(patient_name=name_patients)
    people = predict_patients(rows).merge(rows[["patient", "patient_name"]].drop_duplicates())

    def worst(table: pd.DataFrame) -> list[dict[str, Any]]:
        wrong = _wrong(table[table["label"]] if predicted.model_task else table).assign(contradiction=_contradiction)
        ranked = wrong[wrong["contradiction"] > 0].nlargest(_SUSPECTS, "contradiction")
        return _describe(ranked, predicted.task, "probability", "contradiction", "verdict")

    return {"recordings": worst(rows), "patients": worst(people)}


def list_unsure(predicted: FolderPredictions) -> list[dict[str, Any]]:
    """Return the recordings that are `unsure`, each with its `reason`."""
    rows = predicted.rows.assign(reason=list_reasons)
    return _describe(rows[rows["unsure"]], predicted.task, "reason")


def word_predictions(predicted: FolderPredictions, people: pd.DataFrame) -> pd.DataFrame:
    """Return the predictions in the user's words, each beside that of its person, if that is known."""
    rows, task = predicted.rows, predicted.task

    def verdicts(table: pd.DataFrame) -> pd.DataFrame:
        columns = {"truth": table["label"].map({True: task, False: "normal"}), "label": word_verdicts(table, task)}
        return pd.DataFrame(columns | {"probability": table["probability"], "contradiction": _contradiction(table)})

    own, reasons = verdicts(rows), list_reasons(rows)
    of_person = verdicts(people).set_index(people["patient"]).loc[rows["patient"]].set_index(rows.index)
    of_person = of_person.mask(rows["is_unknown"], axis=0).add_prefix("patient_")
    notes = [
        join_notes(list_notes(task, label, reason, [*damage, *remarks]))
        for label, reason, damage, remarks in zip(own["label"], reasons, rows["damage"], rows["remarks"], strict=True)
    ]
    names = pd.DataFrame({"path": rows["file"].map(str), "patient": name_patients(rows)})
    about = rows[["threshold", "quality"]].assign(
        note=notes, source=rows["source"].str.removeprefix("own-"), site=rows["site"], task=task
    )
    table = pd.concat([names, own, about, of_person], axis=1)
    table.loc[is_locked(rows), ["contradiction", "patient_contradiction"]] = np.nan
    last = {"unsure_reason": reasons, "model_threshold": rows["model_threshold"], "locked": is_locked(rows)}
    return with_user_columns(table, rows["columns"].tolist(), **last, is_copy=rows.duplicated(["patient", "original"]))

"""Tables of predictions.

A table has the manifest's columns with `label`, and `probability`, `predicted`, `unsure` and `threshold`.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pcgflow.common.hashing import name_hash
from pcgflow.models.inference.patients import decide_patient
from pcgflow.models.inference.seen import FoldPrediction, Seen

_COLUMNS = ["id", "corpus", "source", "group", "split", "poor_quality", "label", "probability", "predicted", "unsure"]
_OPTIONAL = ["mean", "vote", "scope", "threshold", "audio_digest"]


def _columns(table: pd.DataFrame) -> pd.DataFrame:
    table = table.astype({"probability": float, "predicted": bool, "unsure": bool})
    return table[_COLUMNS + [name for name in _OPTIONAL if name in table]]


def at_threshold(rows: pd.DataFrame, scores: pd.DataFrame, threshold: float, unsure_below: float = 0) -> pd.DataFrame:
    """Return the predictions, before any screening, for those of `rows` that have `scores`."""
    table = rows.merge(scores, on="id", validate="one_to_one").assign(threshold=threshold)
    return _columns(
        table.assign(predicted=table["probability"] >= threshold, unsure=table["confidence"] < unsure_below)
    )


def held_out(rows: pd.DataFrame, seen: Seen, predict: Callable[[pd.DataFrame], pd.DataFrame]) -> pd.DataFrame:
    """Return `predict` for the people whom a model has not seen, and for the others what it kept from its folds.

    Having set the threshold does not bar a person from `val`, which is there for such choices.
    """
    known = seen.knows(rows, by_tuning=False) | (seen.knows(rows) & (rows["split"] != "val"))
    kept = {index: seen.out_of_fold.get(name_hash(audio)) for index, audio in rows["audio_digest"][known].items()}
    kept = {index: prediction for index, prediction in kept.items() if prediction}
    from_folds = rows.loc[list(kept)].join(pd.DataFrame(kept.values(), list(kept), FoldPrediction._fields))
    return pd.concat([_columns(predict(rows[~known])), _columns(from_folds)], ignore_index=True)


def by_patient(rows: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each `patient`, as `predict --by patient` gives. One positive recording makes them positive."""
    names = ["group", "source", "threshold", "label", "audio_digest", "probability", "unsure", "quality"]
    group, source, threshold, label, audio, probability, unsure, quality = (rows[name].to_numpy() for name in names)
    people = []
    for patient, places in rows.groupby("patient").indices.items():
        first, distinct = places[0], places[np.unique(audio[places].astype(str), return_index=True)[1]]
        sure = probability[distinct][~unsure[distinct]].tolist()
        is_positive, chance = decide_patient(sure, quality[distinct].tolist(), threshold[first])
        decision = (chance, is_positive is True, is_positive is None)
        people.append((patient, group[first], source[first], threshold[first], label[places].any(), *decision))
    columns = ["patient", "group", "source", "threshold", "label", "probability", "predicted", "unsure"]
    return pd.DataFrame(people, columns=columns).astype({"probability": float})

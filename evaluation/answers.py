"""Tables of a model's answers: only those that are fair to count, and counted as they would be served.

A table has the manifest's columns with `label`, and `probability`, `predicted` and `unsure`.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from pcgflow.common.errors import AudioError, PcgflowError
from pcgflow.common.progress import progress
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.models.inference.card import read_card
from pcgflow.models.inference.heard import FoldAnswer, Heard, name_hash, read_heard
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.predictor import Verdict, judge
from pcgflow.models.inference.screening import Screening, Sound, screen

_COLUMNS = ["id", "corpus", "source", "group", "split", "poor_quality", "label", "probability", "predicted", "unsure"]
_OPTIONAL = ["mean", "vote", "scope"]


def _columns(table: pd.DataFrame) -> pd.DataFrame:
    table = table.astype({"probability": float, "predicted": bool, "unsure": bool})
    return table[_COLUMNS + [name for name in _OPTIONAL if name in table]]


def decide(rows: pd.DataFrame, scores: pd.DataFrame, threshold: float, unsure_below: float = 0) -> pd.DataFrame:
    """Return the answers of those of `rows` that have `scores`, at a threshold."""
    table = rows.merge(scores, on="id", validate="one_to_one")
    return _columns(table.assign(predicted=table["probability"] >= threshold, unsure=table["sureness"] < unsure_below))


def answers_from_audio(model: Model, rows: pd.DataFrame, root: Path, label: str) -> pd.DataFrame:
    """Return a model's answers through the code that serves it. The paths of `rows` start at `root`."""
    verdicts = [_verdict(model, _samples(root / path)) for path in progress(label, rows["path"], delay=2)]
    return _columns(
        rows.assign(
            probability=[np.nan if verdict.probability is None else verdict.probability for verdict in verdicts],
            predicted=[verdict.label == model.card.plan.label for verdict in verdicts],
            unsure=[verdict.label == "unsure" for verdict in verdicts],
        )
    )


def screenings(rows: pd.DataFrame, root: Path) -> dict[str, Screening]:
    """Return what the screening says of each recording, by its ID."""
    paths = progress("screening", dict(zip(rows["id"], rows["path"], strict=True)).items(), delay=2)
    return {name: screen(Sound(_samples(root / path))) for name, path in paths}


def refused_ids(rows: pd.DataFrame, root: Path) -> set[str]:
    """Return the recordings that the screening keeps from every model."""
    return {name for name, screening in screenings(rows, root).items() if screening.doubt}


def _samples(file: Path) -> np.ndarray:
    try:
        return read_audio(file).samples
    except AudioError as error:
        raise PcgflowError(f"{file}: {error}; restore it with `dvc checkout` or `dvc pull`.") from None


def _verdict(model: Model, samples: np.ndarray) -> Verdict:
    try:
        return judge(model, Sound(samples))
    except AudioError as error:
        return Verdict("unsure", None, str(error))


def fair_answers(rows: pd.DataFrame, heard: Heard, answer: Callable[[pd.DataFrame], pd.DataFrame]) -> pd.DataFrame:
    """Return `answer` for the people whom a model has not heard, and for the others what it kept from its folds.

    Having set the threshold does not bar a person from `val`, which is there for such choices.
    """
    known = heard.knows(rows, by_tuning=False) | (heard.knows(rows) & (rows["split"] != "val"))
    kept = {index: heard.out_of_fold.get(name_hash(audio)) for index, audio in rows["audio_digest"][known].items()}
    kept = {index: found for index, found in kept.items() if found}
    from_folds = rows.loc[list(kept)].join(pd.DataFrame(kept.values(), list(kept), FoldAnswer._fields))
    return pd.concat([answer(rows[~known]), _columns(from_folds)], ignore_index=True)


def stored_answers(model: Path, scores: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the fair answers of a trained model, from the `scores` of its stage and from its folds."""
    card = read_card(model)
    heard = read_heard(model) or Heard()
    return fair_answers(rows, heard, lambda new: decide(new, scores, card.threshold, card.plan.recipe.unsure_below))


def with_screening(answers: pd.DataFrame, refused: set[str]) -> pd.DataFrame:
    """Return the answers as the screening leaves them, with the column `refused`."""
    is_refused = answers["id"].isin(refused)
    return answers.assign(
        probability=answers["probability"].mask(is_refused),
        predicted=answers["predicted"] & ~is_refused,
        unsure=answers["unsure"] | is_refused,
        refused=is_refused,
    )


def as_counted(answers: pd.DataFrame) -> pd.DataFrame:
    """Return the answers with each `unsure` as the worst possible one, so that no model gains by abstaining.

    Only where the screening refuses what its publisher marks as poor was `unsure` right. That is left out for all.
    """
    if "refused" in answers:
        answers = answers[~(answers["refused"] & answers["poor_quality"])]
    wrong = ~answers["label"]
    return answers.assign(
        probability=answers["probability"].mask(answers["unsure"], wrong.astype(float)),
        predicted=answers["predicted"].mask(answers["unsure"], wrong),
    )

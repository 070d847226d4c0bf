"""A saved model's predictions for a workspace's recordings, as they would be served."""

from collections.abc import Collection, Mapping
from pathlib import Path

import pandas as pd

from pcgflow.common.errors import AudioError
from pcgflow.common.hashing import name_hash
from pcgflow.corpora.tasks import BUILT_IN
from pcgflow.evaluation.predictions import at_threshold, tabulate_predictions
from pcgflow.evaluation.roles import Roles
from pcgflow.evaluation.screenings import Request, ScreeningCache, request_fingerprints
from pcgflow.models.classifier import Classifier
from pcgflow.models.inference.card import SHIPPED_FOLDER, model_digest, read_card
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.screening import Analysis, Screening
from pcgflow.models.inference.seen import Seen, read_seen
from pcgflow.models.training.scores import read_scores
from pcgflow.models.training.task_sites import chest_sites


def model_predictions(
    folder: Path, rows: pd.DataFrame, cache: ScreeningCache, seen: Seen | None = None, scores: Path | None = None
) -> pd.DataFrame:
    """Return a saved model's held-out predictions for `rows`. `seen` replaces the model's own record.

    They come from the `scores` that its training wrote, or without those from the audio.
    """
    card = read_card(folder)
    new, from_folds = split_held_out(rows, seen or read_seen(folder) or Seen())
    if scores is None:
        (kept,) = cache.results(_request_scores(folder, new, dict(zip(_keys(new), cache.of(new), strict=True))))
        new = new.join(pd.DataFrame([kept[key] for key in _keys(new)], new.index, ["probability", "refusal"]))
    else:
        stored = read_scores(scores)
        new = at_threshold(new, stored, card.threshold, card.plan.recipe.unsure_below)
        from_folds = from_folds.merge(stored.filter(["id", "seeds"]), "left", "id")
    thresholds = card.threshold, from_folds.pop("threshold").astype(float).fillna(card.threshold)
    parts = [
        tabulate_predictions(
            part, threshold=threshold, chest_site=chest_sites(part), site_correlation=card.site_correlation
        )
        for part, threshold in zip((new, from_folds), thresholds, strict=True)
    ]
    filled = [part.astype({"refusal": object}) for part in parts if len(part)]
    return screen_predictions(pd.concat(filled or parts[:1], ignore_index=True), cache)


def split_held_out(rows: pd.DataFrame, seen: Seen) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows of the people whom a model has not seen, and of the others those that it kept from its folds.

    Having set the threshold does not bar a person from `val`, which is there for such choices.
    """
    is_seen = seen.knows(rows, by_tuning=False) | (seen.knows(rows) & (rows["split"] != "val"))
    kept = {index: seen.out_of_fold.get(name_hash(audio)) for index, audio in rows["audio_digest"][is_seen].items()}
    values = {
        index: (fold.probability, fold.predicted, "unsure_in_fold" if fold.unsure else None, fold.threshold)
        for index, fold in kept.items()
        if fold
    }
    from_folds = pd.DataFrame(
        values.values(), list(values), ["probability", "predicted_in_fold", "refusal", "threshold"]
    )
    return rows[~is_seen], rows.loc[list(values)].join(from_folds)


def screen_predictions(table: pd.DataFrame, cache: ScreeningCache) -> pd.DataFrame:
    """Return the predictions as the screening leaves them."""
    screening = cache.added_to(table)
    probability = table["probability"].astype(float).round(6).where(screening["has_heartbeat"])
    refusal = screening["refusal"].where(screening["refused"], table["refusal"])
    rows = tabulate_predictions(
        table,
        probability=probability,
        refusal=refusal.mask(refusal.isna() & probability.isna(), "no_probability"),
        original=cache.find_originals(table),
        **screening[["masking", "noise", "quality"]],
    )
    if "predicted_in_fold" in rows:  # It keeps the class that the other folds' threshold gave it.
        in_fold = rows["predicted_in_fold"]
        rows["predicted"] = rows["predicted"].where(in_fold.isna(), in_fold.eq(True) & ~rows["unsure"])
    return rows


def analyse_recordings(cache: ScreeningCache, of_tasks: Collection[Roles]) -> None:
    """Keep the screening of all that is judged, and the shipped models' scores, from one analysis of each."""
    shipped = [_request_scores(SHIPPED_FOLDER / each.task, each.judged) for each in of_tasks if each.task in BUILT_IN]
    judged = pd.concat([roles.judged for roles in of_tasks])
    cache.of(judged, request_fingerprints(judged), *shipped)


def _keys(rows: pd.DataFrame) -> list[str]:
    return [f"{audio} {site}" for audio, site in zip(rows["audio_digest"], chest_sites(rows), strict=True)]


def _request_scores(folder: Path, rows: pd.DataFrame, screenings: Mapping[str, Screening] | None = None) -> Request:
    """The request for a model's probability and refusal. `screenings` has those that are known, by key."""
    classifier = Classifier(Model.load(folder), folder.name)

    def score(key: str, analysis: Analysis) -> tuple[float | None, str | None]:
        if screenings:
            analysis.screening = screenings[key]
        try:
            return classifier.score_analysis(analysis, site=key.partition(" ")[2])
        except AudioError:
            return None, "no_probability"

    return Request(model_digest(folder), dict(zip(_keys(rows), rows["path"], strict=True)), score)

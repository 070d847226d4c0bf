"""A saved model's predictions for a workspace's recordings, as they would be served."""

from pathlib import Path

import pandas as pd

from pcgflow.common.errors import AudioError
from pcgflow.corpora.label_tables import USER_COLUMN
from pcgflow.corpora.own.patient_ids import chest_site
from pcgflow.evaluation.predictions import at_threshold, held_out
from pcgflow.evaluation.screenings import ScreeningCache
from pcgflow.models.classifier import Classifier
from pcgflow.models.inference.card import model_digest, read_card
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.screening import Analysis
from pcgflow.models.inference.seen import Seen, read_seen
from pcgflow.models.inference.verdict import verdict
from pcgflow.models.training.scores import read_scores


def model_predictions(
    folder: Path, rows: pd.DataFrame, cache: ScreeningCache, seen: Seen | None = None, scores: Path | None = None
) -> pd.DataFrame:
    """Return a saved model's held-out predictions for `rows`. `seen` replaces the model's own record.

    They come from the `scores` that its training wrote, or without those from the audio.
    """
    card = read_card(folder)

    def predict(new: pd.DataFrame) -> pd.DataFrame:
        if scores is None:
            return _from_audio(folder, new, cache)
        return at_threshold(new, read_scores(scores), card.threshold, card.plan.recipe.unsure_below)

    table = held_out(rows, seen or read_seen(folder) or Seen(), predict)
    return screened(table.assign(threshold=card.threshold), rows, cache)


def _from_audio(folder: Path, rows: pd.DataFrame, cache: ScreeningCache) -> pd.DataFrame:
    classifier = Classifier(Model.load(folder), folder.name)
    keys = [f"{audio} {site}" for audio, site in zip(rows["audio_digest"], chest_sites(rows), strict=True)]
    screenings = dict(zip(keys, cache.of(rows), strict=True))

    def decide(key: str, analysis: Analysis) -> tuple[str, float | None]:
        analysis.screening = screenings[key]
        try:
            return classifier.decide(analysis, site=key.partition(" ")[2])[:2]
        except AudioError:
            return "unsure", None

    paths = dict(zip(keys, rows["path"], strict=True))
    kept = cache.kept(model_digest(folder), f"scoring {folder.name}", paths, decide)
    decided = pd.DataFrame([kept[key] for key in keys], rows.index, ["verdict", "probability"])
    return rows.assign(
        probability=decided["probability"],
        predicted=decided["verdict"] == classifier.task,
        unsure=decided["verdict"] == "unsure",
    )


def chest_sites(rows: pd.DataFrame) -> list[str]:
    """Return the chest site of each row of a manifest."""
    return list(map(chest_site, rows.get(f"{USER_COLUMN}site", [None] * len(rows)), rows["id"]))


def screened(table: pd.DataFrame, rows: pd.DataFrame, cache: ScreeningCache) -> pd.DataFrame:
    """Return predictions as the screening leaves them, with `refused` and `quality`. `rows` has their paths."""
    screening = cache.added_to(rows.set_index("id").loc[table["id"]].set_index(table.index))
    probability = table["probability"].astype(float).round(6).where(screening["has_heartbeat"])
    is_refused = table["unsure"] | screening["refused"] | probability.isna()
    _, unsure = verdict(probability, table["threshold"], is_refused, screening["masking"])
    # A prediction from a fold keeps the class that the other folds' threshold gave it.
    return table.assign(probability=probability, predicted=table["predicted"] & ~unsure, unsure=unsure).join(
        screening[["refused", "quality"]]
    )

"""A saved model's predictions for a workspace's recordings, as they would be served."""

from collections.abc import Collection, Mapping
from pathlib import Path

import pandas as pd

from pcgflow.common.errors import AudioError
from pcgflow.corpora.label_tables import USER_COLUMN
from pcgflow.corpora.own.patient_ids import chest_site
from pcgflow.corpora.tasks import BUILT_IN
from pcgflow.evaluation.predictions import at_threshold, held_out
from pcgflow.evaluation.roles import Roles
from pcgflow.evaluation.screenings import Request, ScreeningCache
from pcgflow.models.classifier import Classifier
from pcgflow.models.inference.card import SHIPPED_FOLDER, model_digest, read_card
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.screening import Analysis, Screening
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


def analyse_recordings(cache: ScreeningCache, of_tasks: Collection[Roles]) -> None:
    """Keep the screening of all that is judged, and the shipped models' verdicts, from one analysis of each."""
    shipped = [_verdicts(SHIPPED_FOLDER / roles.task, roles.judged) for roles in of_tasks if roles.task in BUILT_IN]
    cache.of(pd.concat([roles.judged for roles in of_tasks]), *shipped)


def _keys(rows: pd.DataFrame) -> list[str]:
    return [f"{audio} {site}" for audio, site in zip(rows["audio_digest"], chest_sites(rows), strict=True)]


def _verdicts(folder: Path, rows: pd.DataFrame, screenings: Mapping[str, Screening] | None = None) -> Request:
    """The request for a model's label and probability. `screenings` has those that are known, by key."""
    classifier = Classifier(Model.load(folder), folder.name)

    def decide(key: str, analysis: Analysis) -> tuple[str, float | None]:
        if screenings:
            analysis.screening = screenings[key]
        try:
            return classifier.decide(analysis, site=key.partition(" ")[2])[:2]
        except AudioError:
            return "unsure", None

    return Request(model_digest(folder), dict(zip(_keys(rows), rows["path"], strict=True)), decide)


def _from_audio(folder: Path, rows: pd.DataFrame, cache: ScreeningCache) -> pd.DataFrame:
    keys = _keys(rows)
    (kept,) = cache.results(_verdicts(folder, rows, dict(zip(keys, cache.of(rows), strict=True))))
    decided = pd.DataFrame([kept[key] for key in keys], rows.index, ["verdict", "probability"])
    return rows.assign(
        probability=decided["probability"],
        predicted=decided["verdict"] == read_card(folder).plan.label,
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

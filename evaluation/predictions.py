"""Tables of a model's predictions for a workspace's recordings, as they would be served.

A table has the manifest's columns with `label`, and `probability`, `predicted`, `unsure` and `threshold`.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pcgflow.common.errors import AudioError, PcgflowError
from pcgflow.common.forked_map import forked_map
from pcgflow.common.memo import Memo
from pcgflow.common.progress import progress
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.models.classifier import Classifier
from pcgflow.models.inference.card import model_digest
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.patients import decide_patient
from pcgflow.models.inference.screening import Analysis, Screening, is_masked
from pcgflow.models.inference.seen import FoldPrediction, Seen, name_hash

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
    kept = {index: found for index, found in kept.items() if found}
    from_folds = rows.loc[list(kept)].join(pd.DataFrame(kept.values(), list(kept), FoldPrediction._fields))
    return pd.concat([_columns(predict(rows[~known])), _columns(from_folds)], ignore_index=True)


@dataclass(frozen=True)
class Predictions:
    """Screens and classifies the recordings of a workspace. Each result is kept in `folder` by the audio's digest."""

    root: Path
    """Where the manifest's paths start."""
    folder: Path

    def of_model(self, folder: Path, rows: pd.DataFrame, seen: Seen | None = None) -> pd.DataFrame:
        """Return a saved model's held-out predictions for `rows`. `seen` replaces the model's own record."""
        classifier = Classifier(Model.load(folder), folder.name)
        screenings = self._screenings(rows)

        def decide(audio_digest: str, analysis: Analysis) -> tuple[str, float | None]:
            analysis.screening = screenings[audio_digest]
            try:
                return classifier.decide(analysis)[:2]
            except AudioError:
                return "unsure", None

        def predict(new: pd.DataFrame) -> pd.DataFrame:
            found = self._kept(model_digest(folder), f"scoring {folder.name}", new, decide)
            decided = pd.DataFrame([found[audio] for audio in new["audio_digest"]], new.index, ["said", "probability"])
            return new.assign(
                probability=decided["probability"],
                predicted=decided["said"] == classifier.task,
                unsure=decided["said"] == "unsure",
            )

        table = held_out(rows, seen or classifier.model.seen or Seen(), predict)
        return self.screened(table.assign(threshold=classifier.threshold), rows)

    def screened(self, table: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
        """Return predictions as the screening leaves them, with `refused` and `quality`. `rows` has their paths."""
        screenings = self._screenings(rows[rows["id"].isin(table["id"])])
        found = [screenings[audio] for audio in table["audio_digest"]]
        refused = pd.Series([screening.reason is not None for screening in found], table.index, bool)
        has_heartbeat = pd.Series([screening.has_heartbeat for screening in found], table.index, bool)
        masking = pd.Series([screening.masking for screening in found], table.index, float)
        unsure = table["unsure"] | refused | is_masked(table["probability"].astype(float), table["threshold"], masking)
        return table.assign(
            probability=table["probability"].where(has_heartbeat),
            predicted=table["predicted"] & ~unsure,
            unsure=unsure,
            refused=refused,
            quality=[screening.quality for screening in found],
        )

    def _screenings(self, rows: pd.DataFrame) -> dict[str, Screening]:
        found = self._kept("screening", "screening", rows, lambda _, analysis: asdict(analysis.screening))
        return {audio: Screening(**fields) for audio, fields in found.items()}

    def _kept(self, name: str, label: str, rows: pd.DataFrame, work: Callable[[str, Analysis], Any]) -> dict[str, Any]:
        """The result of `work` for each audio digest of `rows`. Only what the file `name` lacks is computed."""
        memo = Memo(self.folder / f"{name}.json")
        paths = dict(zip(rows["audio_digest"], rows["path"], strict=True))
        missing = [audio for audio in paths if audio not in memo.values]
        results = forked_map(lambda audio: work(audio, self._analysis(paths[audio])), missing)
        memo.add(dict(zip(missing, progress(label, results, total=len(missing), delay=2), strict=True)))
        return {audio: memo.values[audio] for audio in paths}

    def _analysis(self, path: str) -> Analysis:
        try:
            return Analysis(read_audio(self.root / path).samples)
        except AudioError as error:
            raise PcgflowError(f"{self.root / path}: {error}; restore it with `dvc checkout` or `dvc pull`.") from None


def by_patient(rows: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each `patient`, as `predict --by patient` gives. One positive recording makes them positive."""
    names = ["group", "source", "threshold", "label", "audio_digest", "probability", "unsure", "quality"]
    group, source, threshold, label, audio, probability, unsure, quality = (rows[name].to_numpy() for name in names)
    people = []
    for patient, own in rows.groupby("patient").indices.items():
        first, distinct = own[0], own[np.unique(audio[own].astype(str), return_index=True)[1]]
        sure = probability[distinct][~unsure[distinct]].tolist()
        is_positive, chance = decide_patient(sure, quality[distinct].tolist(), threshold[first])
        verdict = (chance, is_positive is True, is_positive is None)
        people.append((patient, group[first], source[first], threshold[first], label[own].any(), *verdict))
    columns = ["patient", "group", "source", "threshold", "label", "probability", "predicted", "unsure"]
    return pd.DataFrame(people, columns=columns).astype({"probability": float})

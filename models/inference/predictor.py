"""From audio to one answer, with a row for every input whatever goes wrong with it."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from pcgflow.common.errors import AudioError
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.audio.samples import Audio
from pcgflow.features.segmentation.segmenter import Beats, shipped_segmenter
from pcgflow.models.inference.card import SHIPPED_FOLDER, model_digest
from pcgflow.models.inference.model import FrameCache, Model
from pcgflow.models.inference.result import Prediction
from pcgflow.models.inference.screening import screen
from pcgflow.models.inference.shipped import shipped_model


@dataclass(frozen=True)
class Verdict:
    """What a model says about a recording. One that the screening refuses has no probability."""

    label: str
    probability: float | None
    doubt: str | None
    """Why the label is `unsure`."""


def judge(model: Model, samples: np.ndarray) -> Verdict:
    """Screen a recording, and give it the model's label or `unsure`."""
    cache: FrameCache = {}
    refusal = screen(samples, cache)
    if refusal:
        return Verdict("unsure", None, refusal)
    scores = model.score(model.examples(samples, cache))
    probability = float(scores.probability[0])
    if not np.isfinite(probability):
        raise AudioError("the model gave no finite probability for it")
    plan = model.card.plan
    if scores.sureness[0] < plan.recipe.unsure_below:
        return Verdict("unsure", probability, "the parts of the recording disagree")
    return Verdict(plan.task if probability >= model.card.threshold else "normal", probability, None)


@dataclass(frozen=True)
class Predictor:
    """A model, and the name that its answers carry."""

    model: Model
    name: str

    def __call__(self, audio: Audio, path: str | None = None, beats: Beats | None = None) -> Prediction:
        """Return the answer for decoded audio. A caller that has segmented it already passes `beats`."""
        verdict = judge(self.model, audio.samples)
        probability = heart_rate_bpm = None
        if verdict.probability is not None:
            probability = round(verdict.probability, 6)
            beats = beats or shipped_segmenter()(audio.samples)
            if beats.heart_rate_bpm is not None:
                heart_rate_bpm = round(beats.heart_rate_bpm, 1)
        notes = [verdict.doubt] if verdict.doubt else []
        if self.model.card.simulated:
            notes.append("the model was trained on simulated data")
        task = self.model.card.plan.task
        note = "; ".join(notes) or None
        return Prediction(path, task, verdict.label, probability, heart_rate_bpm, self.name, note, None)

    def of_file(self, source: Path | bytes) -> Prediction:
        """Return the answer for a file or its content. What cannot be read gets a row with `error`."""
        path = str(source) if isinstance(source, Path) else None
        try:
            return self(read_audio(source), path)
        except AudioError as error:
            return self.failure(str(error), path)

    def failure(self, cause: str, path: str | None = None) -> Prediction:
        """Return the row of an input that could not be judged."""
        return Prediction(path, self.model.card.plan.task, None, None, None, self.name, None, cause)


def _named(model: Model, origin: str) -> Predictor:
    kind = model.card.plan.architecture
    if model.card.simulated:
        kind += ", simulated"
    return Predictor(model, f"{origin} ({kind})")


def load_predictor(folder: Path, origin: str) -> Predictor:
    """Load a model's folder. `origin` says where the model came from, such as `pcgflow-abnormal/3`."""
    return _named(Model.load(folder), origin)


@cache
def shipped_predictor(task: str) -> Predictor:
    """Return the predictor of the model that ships for a task."""
    return _named(shipped_model(task), f"shipped-{task}/{model_digest(SHIPPED_FOLDER / task)[:8]}")

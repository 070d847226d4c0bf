"""From audio to one answer, with a row for every input whatever goes wrong with it."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from pcgflow.common.errors import AudioError
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.audio.samples import Audio
from pcgflow.features.segmentation.segmenter import shipped_segmenter
from pcgflow.models.inference.card import model_digest
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.result import Prediction
from pcgflow.models.inference.screening import screen
from pcgflow.models.inference.shipped import FOLDER, shipped_model


@dataclass(frozen=True)
class Predictor:
    model: Model
    name: str

    def __call__(self, audio: Audio, path: str | None = None) -> Prediction:
        card, doubt = self.model.card, screen(audio.samples)
        label, probability, rate = "unsure", None, None
        if doubt is None:
            rate = shipped_segmenter()(audio.samples).heart_rate_bpm
            scores = self.model.score(self.model.examples(audio.samples))
            if not np.isfinite(scores.probability[0]):
                raise AudioError("the model gave no finite probability for it")
            probability = round(float(scores.probability[0]), 6)
            if scores.sureness[0] < card.plan.recipe.unsure_below:
                doubt = "the parts of the recording disagree"
            else:
                label = card.plan.task if scores.probability[0] >= card.threshold else "normal"
        note = "; ".join(filter(None, [doubt, "the model was trained on simulated data" * card.simulated])) or None
        return Prediction(path, card.plan.task, label, probability, rate and round(rate, 1), self.name, note, None)

    def of_file(self, source: Path | bytes) -> Prediction:
        path = str(source) if isinstance(source, Path) else None
        try:
            return self(read_audio(source), path)
        except AudioError as error:
            return self.failure(str(error), path)

    def failure(self, cause: str, path: str | None = None) -> Prediction:
        return Prediction(path, self.model.card.plan.task, None, None, None, self.name, None, cause)


def _named(model: Model, origin: str) -> Predictor:
    return Predictor(model, f"{origin} ({model.card.plan.architecture}{', simulated' * model.card.simulated})")


def load_predictor(folder: Path, origin: str) -> Predictor:
    """`origin` says where the model came from, such as `pcgflow-abnormal/3`."""
    return _named(Model.load(folder), origin)


@cache
def shipped_predictor(task: str) -> Predictor:
    return _named(shipped_model(task), f"shipped-{task}/{model_digest(FOLDER / task)[:8]}")

"""From audio to one answer, with a row for every input whatever goes wrong with it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pcgflow.corpora.audio import Audio, read_audio
from pcgflow.corpora.errors import AudioError
from pcgflow.features.segmentation.segmenter import shipped_segmenter
from pcgflow.models.answer import Prediction
from pcgflow.models.model import Model

MIN_SECONDS = 0.75


@dataclass(frozen=True)
class Predictor:
    model: Model
    name: str

    def __call__(self, audio: Audio, path: str | None = None) -> Prediction:
        card = self.model.card
        beats = shipped_segmenter()(audio.samples)
        doubt = beats.note if beats.heart_rate_bpm is None else None
        if audio.seconds < MIN_SECONDS:
            doubt = f"too short to judge: under {MIN_SECONDS} s"
        label, probability = "unsure", None
        if doubt is None:
            scores = self.model.score(self.model.examples(audio.samples))
            if not np.isfinite(scores.probability[0]):
                raise AudioError("the model gave no finite probability for it")
            probability = round(float(scores.probability[0]), 6)
            if scores.sureness[0] < card.plan.recipe.unsure_below:
                doubt = "the parts of the recording disagree"
            else:
                label = card.plan.task if scores.probability[0] >= card.threshold else "normal"
        notes = [doubt, "the model was trained on simulated data" if card.simulated else None]
        rate = beats.heart_rate_bpm and round(beats.heart_rate_bpm, 1)
        return Prediction(
            path, card.plan.task, label, probability, rate, self.name, "; ".join(filter(None, notes)) or None, None
        )

    def of_file(self, source: Path | bytes) -> Prediction:
        path = str(source) if isinstance(source, Path) else None
        try:
            return self(read_audio(source), path)
        except AudioError as error:
            return self.failure(str(error), path)

    def failure(self, cause: str, path: str | None = None) -> Prediction:
        return Prediction(path, self.model.card.plan.task, None, None, None, self.name, None, cause)


def load_predictor(folder: Path, origin: str) -> Predictor:
    """`origin` says where the model came from, such as `pcgflow-abnormal/3`."""
    model = Model.load(folder)
    return Predictor(model, f"{origin} ({model.card.plan.architecture}{', simulated' if model.card.simulated else ''})")

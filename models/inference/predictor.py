"""From audio to one answer, with a row for every input whatever goes wrong with it."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import cast

import numpy as np

from pcgflow.common.errors import AudioError
from pcgflow.common.numeric import expit
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.audio.samples import Audio
from pcgflow.features.hum import mains_hz
from pcgflow.models.inference.card import SHIPPED_FOLDER, model_digest
from pcgflow.models.inference.combining import calibrated
from pcgflow.models.inference.graph_network import GraphNetwork
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.result import Prediction
from pcgflow.models.inference.screening import Sound, screen
from pcgflow.models.inference.shipped import shipped_model

_SURE_OF_BOTH = 0.7


@dataclass(frozen=True)
class Verdict:
    """What a model says about a recording. One without a heartbeat has no probability."""

    label: str
    probability: float | None
    doubt: str | None
    """Why the label is `unsure`."""
    quality: float | None = None


def graph_outputs(model: Model, sound: Sound) -> dict[str, np.ndarray]:
    """Return the outputs of a model that has a graph, for each window of a recording. They are computed once."""
    network, plan = cast(GraphNetwork, model.network), model.card.plan
    key = (network.graph.metadata["weights"], plan.recipe.cut, plan.stores[0][1])
    if key not in sound.outputs:
        sound.outputs[key] = network.outputs(model.examples(sound.samples, sound.frames))
    return sound.outputs[key]


def judge(model: Model, sound: Sound) -> Verdict:
    """Screen a recording, and give it the model's label or `unsure`."""
    screening = screen(sound)
    if not screening.has_heartbeat:
        return Verdict("unsure", None, screening.doubt, screening.quality)
    chunks = None
    if isinstance(model.network, GraphNetwork):
        chunks = expit(graph_outputs(model, sound)["logits"][:, 0].astype(float))
    scores = model.score(model.examples(sound.samples, sound.frames), chunks)
    probability = float(scores.probability[0])
    if not np.isfinite(probability):
        raise AudioError("the model gave no finite probability for it")
    plan = model.card.plan
    doubt = screening.doubt
    if not doubt and scores.sureness[0] < plan.recipe.unsure_below:
        doubt = "the parts of the recording disagree"
    if doubt:
        return Verdict("unsure", probability, doubt, screening.quality)
    label = plan.label if probability >= model.card.threshold else "normal"
    return Verdict(label, probability, None, screening.quality)


def murmur_timing(sound: Sound, is_murmur: bool) -> str | None:
    """Return when in the beat the shipped model hears a murmur. Unless `is_murmur` is known, it may hear none."""
    model = shipped_model("murmur")
    logits = graph_outputs(model, sound)["logits"].astype(float)
    murmur, systolic, diastolic = expit(logits).mean(axis=0)
    if not is_murmur and calibrated(murmur, model.card.calibration) < model.card.threshold:
        return None
    if min(systolic, diastolic) > _SURE_OF_BOTH:
        return "both"
    return "systolic" if systolic >= diastolic else "diastolic"


@dataclass(frozen=True)
class Predictor:
    """A model, and the name that its answers carry."""

    model: Model
    name: str

    def __call__(self, audio: Audio, path: str | None = None) -> Prediction:
        """Return the answer for decoded audio."""
        return self.of_sound(audio, Sound(audio.samples), path)

    def of_sound(self, audio: Audio, sound: Sound, path: str | None = None) -> Prediction:
        """Return the answer for audio with its `Sound`, which keeps the states for a caller that draws them."""
        task = self.model.card.plan.label
        verdict = judge(self.model, sound)
        has_heartbeat = verdict.probability is not None
        if audio.missing_band:
            verdict = Verdict("unsure", None, audio.missing_band, verdict.quality)
        notes = [verdict.doubt, *audio.notes]
        probability = None if verdict.probability is None else round(verdict.probability, 6)
        heart_rate_bpm = timing = None
        if has_heartbeat:
            if sound.beats.heart_rate_bpm is not None:
                heart_rate_bpm = round(sound.beats.heart_rate_bpm, 1)
            notes.append(self._hum_note(sound))
        if verdict.label == task:
            timing = murmur_timing(sound, is_murmur=task == "murmur")
        if self.model.card.simulated:
            notes.append("the model was trained on simulated data")
        note = "; ".join(filter(None, notes)) or None
        quality = None if verdict.quality is None else round(verdict.quality, 3)
        return Prediction(
            path, task, verdict.label, probability, heart_rate_bpm, self.name, note, None, timing, quality
        )

    def _hum_note(self, sound: Sound) -> str | None:
        hum_hz = mains_hz(sound.hums)
        if hum_hz is None:
            return None
        if all(front_end.dehum for _, front_end in self.model.card.plan.stores):
            return f"mains hum at {hum_hz} Hz was removed"
        return f"it has mains hum at {hum_hz} Hz, which this model does not remove"

    def of_file(self, source: Path | bytes) -> Prediction:
        """Return the answer for a file or its content. What cannot be read gets a row with `error`."""
        path = str(source) if isinstance(source, Path) else None
        try:
            return self(read_audio(source), path)
        except AudioError as error:
            return self.failure(str(error), path)

    def failure(self, cause: str, path: str | None = None) -> Prediction:
        """Return the row of an input that could not be judged."""
        return Prediction(path, self.model.card.plan.label, None, None, None, self.name, None, cause)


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

"""Whether a recording can be judged at all, whichever model then judges it."""

import numpy as np

from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.features.conditioning import trim_silence
from pcgflow.features.voicing import voiced_share
from pcgflow.models.inference.model import FrameCache
from pcgflow.models.inference.shipped import SCREENING, shipped_model

MIN_SECONDS = 0.75
_CERTAIN = 0.99
_MOSTLY_VOICED = 0.4


def screen(samples: np.ndarray, cache: FrameCache | None = None) -> str | None:
    """Return why the recording gets no answer, or None if it can be judged."""
    sound = trim_silence(samples)
    if not len(sound):
        return "silence"
    if len(sound) < MIN_SECONDS * RATE_HZ:
        return f"too short to judge: under {MIN_SECONDS} s of sound"
    model = shipped_model(SCREENING)
    chance = model.score(model.examples(samples, cache)).probability[0]
    is_heart = chance >= model.card.threshold
    # The model does not hear pitch, and takes words at the pace of a pulse for a loud murmur.
    if is_heart and (chance >= _CERTAIN or voiced_share(sound) <= _MOSTLY_VOICED):
        return None
    return "no clear heartbeat: it sounds like noise, speech or music"

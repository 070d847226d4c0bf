"""Whether a recording can be judged at all, whichever model then judges it."""

import numpy as np

from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.features.conditioning import trim_silence
from pcgflow.features.voicing import voiced_share
from pcgflow.models.inference.shipped import SCREENING, shipped_model

MIN_SECONDS = 0.75
_CERTAIN, _MOSTLY_VOICED = 0.99, 0.4


def screen(samples: np.ndarray) -> str | None:
    """Why the recording gets no answer, if it gets none."""
    sound = trim_silence(samples)
    if not len(sound):
        return "silence"
    if len(sound) < MIN_SECONDS * RATE_HZ:
        return f"too short to judge: under {MIN_SECONDS} s of sound"
    listener = shipped_model(SCREENING)
    chance = listener.score(listener.examples(samples)).probability[0]
    # The listener does not hear pitch, and takes words at the pace of a pulse for a loud murmur.
    if not chance >= listener.card.threshold or (chance < _CERTAIN and voiced_share(sound) > _MOSTLY_VOICED):
        return "no clear heartbeat: it sounds like noise, speech or music"
    return None

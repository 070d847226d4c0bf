"""A listed recording's audio, and the hash that tells it from others."""

import hashlib
import logging

from pcgflow.common.errors import AudioError
from pcgflow.common.hashing import DIGEST_LENGTH
from pcgflow.common.text import printable
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.audio.samples import Audio
from pcgflow.corpora.recording import Recording

log = logging.getLogger(__name__)


def read_recording(recording: Recording) -> Audio:
    """Return a recording's audio, or raise `AudioError`."""
    if recording.is_missing:
        raise AudioError("there is no such audio file")
    audio = read_audio(recording.file)
    if audio.missing_band:
        raise AudioError(audio.missing_band)
    for note in audio.notes:
        log.warning("%s: %s.", printable(recording.name), note)
    return audio


def audio_digest(audio: Audio) -> str:
    """Return the hash that tells identical audio, whatever its file's format."""
    return hashlib.sha256(audio.samples.tobytes()).hexdigest()[:DIGEST_LENGTH]

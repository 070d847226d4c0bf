"""The recordings that a report plays, in few enough bytes to be mailed."""

import base64
import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import soundfile
import soxr

from pcgflow.common.errors import AudioError
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.audio.samples import RATE_HZ

_MOST_BYTES = 5e6
_PLAYED_SECONDS = 60
_PLAYED_HZ = 8000
"""The lowest that every browser plays."""
_COMPRESSION = 0.85
"""16 kbit/s."""


def players(files: Mapping[str, Path], share: float) -> dict[str, tuple[str | None, str]]:
    """Return for each name a data address, and what is missing from it. Together they fill `share` of a mail."""
    room, by_name = share * _MOST_BYTES, {}
    for name, file in files.items():
        by_name[name] = _playable(file) if room > 0 else (None, "no player, to keep this file small")
        room -= len(by_name[name][0] or "")
    return by_name


def _playable(file: Path) -> tuple[str | None, str]:
    try:
        audio = read_audio(file)
    except AudioError:
        return None, "its audio cannot be read"
    samples = audio.samples[: _PLAYED_SECONDS * RATE_HZ]
    samples = soxr.resample(samples - samples.mean(), RATE_HZ, _PLAYED_HZ)
    samples *= 0.8 / max(float(np.abs(samples).max()), 1e-9)
    content = io.BytesIO()
    soundfile.write(content, samples, _PLAYED_HZ, format="MP3", bitrate_mode="CONSTANT", compression_level=_COMPRESSION)
    note = f"the first {_PLAYED_SECONDS} of {audio.seconds:.0f} s" if audio.seconds > _PLAYED_SECONDS else ""
    return f"data:audio/mpeg;base64,{base64.b64encode(content.getvalue()).decode()}", note

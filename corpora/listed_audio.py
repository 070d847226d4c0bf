"""A listed recording's audio, and what is said of those that cannot be read."""

import logging
from collections.abc import Sequence

from pcgflow.common.errors import AudioError, PcgflowError
from pcgflow.common.text import printable, some_of
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.audio.samples import Audio
from pcgflow.corpora.params import IndexParams
from pcgflow.corpora.recording import Recording

log = logging.getLogger(__name__)

_NAMES_SHOWN = 10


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


def check_readable(left_out: dict[str, str], listed: Sequence[Recording]) -> None:
    """Name the files that are `left_out`, and raise `PcgflowError` if they are too many."""
    most = IndexParams().max_unreadable
    if len(left_out) > most * len(listed):
        raise PcgflowError(
            f"{len(left_out)} of the {len(listed)} recordings cannot be read, which is over {most:.0%} "
            f"({some_of([f'{name}: {cause}' for name, cause in left_out.items()], 3)}); mend them or take them out."
        )
    # Reading the folder has named those that are missing.
    unreadable = [
        f"{each.name}: {left_out[each.name]}" for each in listed if each.name in left_out and not each.is_missing
    ]
    if unreadable:
        names = printable(some_of(unreadable, _NAMES_SHOWN))
        log.warning("%d files cannot be read and are left out: %s.", len(unreadable), names)

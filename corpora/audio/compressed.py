"""Decoding with FFmpeg. As in a player, a bad packet or a cut end costs only that part."""

import io
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, BinaryIO

import numpy as np

from pcgflow.common.errors import AudioError
from pcgflow.corpora.audio.conversion import MOST_LOST, check_seconds, to_audio
from pcgflow.corpora.audio.samples import Audio

NOT_AUDIO = "not an audio file, or damaged; use WAV, FLAC, AIFF, OGG, Opus, MP3, M4A, 3GP or WebM"
# FFmpeg would otherwise follow playlists and other formats that name further files or addresses.
_CONTAINERS = "mov,matroska,ogg,mp3,aac,wav,w64,flac,aiff,amr,asf,caf"
_WITHOUT_INDEX = ("mp3", "aac", "amr")
"""Such a stream states only a guess at its length, unless an MP3's first frame has it."""
_PADDING_SECONDS = 0.2
"""A codec's delay and padding stay under this."""
_SNIFFED_BYTES = 2**16
_MP3_COUNTS = re.compile(rb"(Xing|Info)\0\0\0[\x03\x07\x0b\x0f].{4}(?P<bytes>.{4})", re.DOTALL)
_BLOCK_FRAMES = 2**15
_OGG_FLAGS, _OGG_SEGMENTS, _OGG_FIRST_PAGE, _OGG_LAST_PAGE = 5, 26, 2, 4
_MOST_LINKS = 1000


class Unnamed:
    """Hides a file's name from the decoders, which would trust its extension."""

    def __init__(self, file: BinaryIO) -> None:
        self.read, self.seek, self.tell = file.read, file.seek, file.tell
        self.readinto = file.readinto  # type: ignore[attr-defined]


@dataclass
class _Losses:
    good_bytes: int = 0
    bad_bytes: int = 0
    is_cut: bool = False


def decode_compressed(file: BinaryIO) -> Audio:
    """Return the audio of a file's default track, with a note if some of it is lost."""
    starts = _ogg_chain(file)
    if len(starts) < 2:
        return _decode_stream(file)
    parts: list[Audio] = []
    for start, end in pairwise([*starts, file.seek(0, os.SEEK_END)]):
        file.seek(start)
        parts.append(_decode_stream(io.BytesIO(file.read(end - start))))
        check_seconds(sum(part.seconds for part in parts))
    notes = [
        f"it holds {len(parts)} recordings in a row, which were joined",
        *(n for part in parts for n in part.notes),
    ]
    rate_hz = min(part.source_rate_hz for part in parts)
    return Audio(np.concatenate([part.samples for part in parts]), tuple(dict.fromkeys(notes)), rate_hz)


def _ogg_chain(file: BinaryIO) -> list[int]:
    """Where each of the Ogg files starts that were joined into this one. FFmpeg stops after the first."""
    starts, place, was_first = [], file.seek(0), False
    while (page := file.read(_OGG_SEGMENTS + 1)).startswith(b"OggS") and len(page) > _OGG_SEGMENTS:
        is_first = bool(page[_OGG_FLAGS] & _OGG_FIRST_PAGE)
        if is_first and not was_first:
            starts.append(place)
        if len(starts) > _MOST_LINKS:
            raise AudioError(f"it joins over {_MOST_LINKS} recordings; give each on its own")
        place, was_first = file.seek(sum(file.read(page[_OGG_SEGMENTS])), os.SEEK_CUR), is_first
    return starts


def _default_track(container: Any) -> tuple[Any, tuple[str, ...]]:
    """The track, and a note if there are others."""
    tracks = [stream for stream in container.streams.audio if stream.codec_context is not None]
    if not tracks:
        raise AudioError("holds no audio track")
    if len(tracks) == 1:
        return tracks[0], ()
    default = [stream for stream in tracks if stream.disposition & stream.disposition.default]
    if len(default) != 1:
        raise AudioError(f"it has {len(tracks)} audio tracks, and no single default; export the stethoscope's alone")
    return default[0], (
        f"of its {len(tracks)} audio tracks, the default one, number {tracks.index(default[0]) + 1}, was read",
    )


def _decode_stream(file: BinaryIO) -> Audio:
    import av

    losses = _Losses()
    size = file.seek(0, os.SEEK_END)
    head, tail = _ends(file, size)
    try:
        options = {"format_whitelist": _CONTAINERS}
        # Before version 19, PyAV refuses a file whose tags are not UTF-8 unless it is told otherwise.
        tags: dict[str, Any] = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
        with av.open(Unnamed(file), "r", options=options, **tags) as container:
            stream, notes = _default_track(container)
            rate_hz, layout = stream.codec_context.sample_rate, stream.codec_context.layout
            if not rate_hz:
                raise AudioError(NOT_AUDIO)
            stated_s = (container.duration or 0) / av.time_base
            check_seconds(stated_s)
            if stream.duration and stream.time_base:  # A video's picture may go on for longer.
                stated_s = float(stream.duration * stream.time_base)
            if container.format.name in _WITHOUT_INDEX and not _mp3_states_its_length(head, size):
                stated_s = 0
            losses.is_cut = container.format.name == "ogg" and not _ends_with_last_page(tail)
            audio = to_audio(_blocks(container, stream, layout.name, rate_hz, losses), rate_hz, layout.nb_channels)
    except (av.FFmpegError, ValueError):
        raise AudioError(NOT_AUDIO) from None
    return _with_losses(replace(audio, notes=(*notes, *audio.notes)), stated_s, losses)


def _ends(file: BinaryIO, size: int) -> tuple[bytes, bytes]:
    file.seek(max(0, size - _SNIFFED_BYTES))
    tail = file.read(_SNIFFED_BYTES)
    file.seek(0)
    head = file.read(_SNIFFED_BYTES // 16)
    file.seek(0)
    return head, tail


def _mp3_states_its_length(head: bytes, size: int) -> bool:
    """FFmpeg trusts the first frame's count only while the file is no larger than that frame says."""
    counts = _MP3_COUNTS.search(head)
    return counts is not None and size <= int.from_bytes(counts["bytes"]) + counts.start()


def _ends_with_last_page(tail: bytes) -> bool:
    """An Ogg stream's length is that of its last whole page, so only a flag there tells that more should follow."""
    page = tail[tail.rfind(b"OggS") :]
    if len(page) <= _OGG_SEGMENTS:
        return False
    header = _OGG_SEGMENTS + 1 + page[_OGG_SEGMENTS]
    return bool(page[_OGG_FLAGS] & _OGG_LAST_PAGE) and len(page) >= header + sum(page[_OGG_SEGMENTS + 1 : header])


def _frames(container: Any, stream: Any, losses: _Losses) -> Iterator[Any]:
    import av

    try:
        for packet in container.demux(stream):
            try:
                frames = packet.decode()
            except av.FFmpegError:
                content = bytes(packet)
                # Zeros are room that a recorder never filled.
                losses.bad_bytes += max(1, len(content) - content.count(0))
                continue
            losses.good_bytes += packet.size
            yield from frames
    except (av.FFmpegError, IndexError):
        losses.is_cut = True


def _blocks(container: Any, stream: Any, layout: str, rate_hz: int, losses: _Losses) -> Iterator[np.ndarray]:
    """All in the stream's first rate and channels, though files that were joined may change them."""
    import av

    resampler, form = None, None
    for frame in _frames(container, stream, losses):
        frame.pts = None
        frame_form = (frame.format.name, frame.layout.name, frame.rate)
        if resampler is None or frame_form != form:
            yield from _converted(resampler, None)
            resampler, form = av.AudioResampler("fltp", layout, rate_hz, frame_size=_BLOCK_FRAMES), frame_form
        yield from _converted(resampler, frame)
    if resampler is None and losses.bad_bytes:
        raise AudioError(NOT_AUDIO)
    yield from _converted(resampler, None)


def _converted(resampler: Any, frame: Any) -> list[np.ndarray]:
    return [block.to_ndarray().T for block in resampler.resample(frame)] if resampler else []


def _with_losses(audio: Audio, stated_s: float, losses: _Losses) -> Audio:
    lost_s = stated_s - audio.seconds - _PADDING_SECONDS
    if lost_s > MOST_LOST * stated_s:
        raise AudioError(f"truncated: it holds {audio.seconds:.1f} of {stated_s:.1f} s; copy or export it again")
    if losses.bad_bytes > MOST_LOST * (losses.bad_bytes + losses.good_bytes):
        raise AudioError("mostly damaged; copy or export it again")
    if lost_s > 0:
        note = f"the file is cut or damaged: {audio.seconds:.1f} of {stated_s:.1f} s were read"
    elif losses.bad_bytes or losses.is_cut:
        note = "a damaged or missing part of the file was skipped"
    else:
        return audio
    return replace(audio, notes=(*audio.notes, note))

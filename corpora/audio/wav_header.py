"""The length field of a WAV or AIFF file, which recorders and broken copies get wrong."""

import io
import os
import re
import struct
from typing import Any, BinaryIO, cast

from pcgflow.common.errors import AudioError
from pcgflow.corpora.audio.conversion import MOST_LOST

_LAYOUTS = {b"WAVE": ("<I", b"data"), b"AIFF": (">I", b"SSND"), b"AIFC": (">I", b"SSND")}
"""By file type: the struct format of a length field, and the name of the chunk that holds the samples."""
_MAX_CHUNKS = 1000
_UNKNOWN_LENGTH = 0x7FFF0000
"""Lengths from here up, near 2 and 4 GiB, stand for "unknown"."""
_LONGEST = 2**32 - 1
_CHUNK_HEADER = 8
_CHUNK_NAME = re.compile(rb"[\w ]{4}")
_USUAL_CHUNKS = re.compile(rb"LIST|id3 |ID3 |cue |smpl|bext|iXML|_PMX|JUNK|NAME|AUTH|ANNO|MARK|COMT")
_TAGS = (b"ID3", b"TAG", b"APETAGEX")
_TAIL_BYTES = 2**20
_LEAST_UNSTATED = 0.05
"""Of the stated length. Fewer bytes behind it are more likely litter than sound."""


class _Mended(io.RawIOBase):
    """A file that reads as if `patches` had been written at their offsets."""

    def __init__(self, file: BinaryIO, patches: dict[int, bytes]) -> None:
        self._file, self._patches = file, patches

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        start = self._file.tell()
        content = bytearray(self._file.read(len(buffer)))
        for offset, patch in self._patches.items():
            for place in range(max(offset, start), min(offset + len(patch), start + len(content))):
                content[place - start] = patch[place - offset]
        buffer[: len(content)] = content
        return len(content)


def check_length_field(file: BinaryIO, size: int) -> tuple[BinaryIO, str | None]:
    """Return a WAV or AIFF whose header states the audio that it holds, and a note if it did not.

    Any other file comes back as it is. One that has lost most of its audio is refused.
    """
    file.seek(0)
    head = file.read(12)
    layout = _LAYOUTS.get(head[8:])
    if layout is None or head.startswith(b"RIFX"):  # That one has its bytes the other way round.
        return file, None
    length_format, samples_chunk = layout
    for _ in range(_MAX_CHUNKS):
        chunk = file.read(_CHUNK_HEADER)
        if len(chunk) < _CHUNK_HEADER:
            raise AudioError("truncated before its first sample; copy or export it again")
        (stated,) = struct.unpack(length_format, chunk[4:])
        start = file.tell()
        if chunk[:4] == samples_chunk:
            return _with_true_length(file, size, length_format, start, stated)
        file.seek(start + stated + stated % 2)  # Chunks are padded to an even length.
    return file, None


def _with_true_length(
    file: BinaryIO, size: int, length_format: str, start: int, stated: int
) -> tuple[BinaryIO, str | None]:
    """The samples begin at the offset `start`, and the header says that they take `stated` bytes."""
    present = size - start
    if stated >= _UNKNOWN_LENGTH:
        return file, None
    if stated > present + start:  # Some writers count the header in.
        if present < (1 - MOST_LOST) * stated:
            raise AudioError(f"truncated: it holds {present:,} of {stated:,} bytes of audio; copy or export it again")
        return file, f"the file is cut: its last {max(0.01, 1 - present / stated):.0%} is missing"
    stated_end = start + stated
    if stated >= present or any(_is_chunk(file, stated_end + pad, size, length_format) for pad in {0, stated % 2}):
        return file, None
    end = _end_of_samples(file, stated_end, size, length_format)
    if stated and (end - stated_end < _LEAST_UNSTATED * stated or _is_blank(file, stated_end, end)):
        return file, None
    lengths = {4: min(size - 8, _LONGEST), start - 4: min(end - start, _LONGEST)}
    mended = _Mended(file, {offset: struct.pack(length_format, length) for offset, length in lengths.items()})
    # A zero is how a streaming recorder says that it does not know yet.
    return cast(BinaryIO, mended), "its header understates its length; all of it was read" if stated else None


def _is_chunk(file: BinaryIO, offset: int, size: int, length_format: str) -> bool:
    """Whether a tag, or a chunk with a name and a length that fits, starts here."""
    file.seek(offset)
    chunk = file.read(_CHUNK_HEADER)
    if len(chunk) < _CHUNK_HEADER or chunk.startswith(_TAGS):
        return True
    (length,) = struct.unpack(length_format, chunk[4:])
    return bool(_CHUNK_NAME.fullmatch(chunk[:4])) and offset + _CHUNK_HEADER + length <= size + 1


def _end_of_samples(file: BinaryIO, earliest: int, size: int, length_format: str) -> int:
    """Where the first of the usual chunks behind the samples starts, or else the file's end."""
    searched = max(earliest, size - _TAIL_BYTES)
    file.seek(searched)
    offsets = (searched + match.start() for match in _USUAL_CHUNKS.finditer(file.read(_TAIL_BYTES)))
    return next((offset for offset in offsets if _is_chunk(file, offset, size, length_format)), size)


def _is_blank(file: BinaryIO, start: int, end: int) -> bool:
    """Whether it is only a recorder's padding: one byte, over and over."""
    file.seek(start)
    first = file.read(1)
    return all(
        not file.read(min(_TAIL_BYTES, end - place)).strip(first) for place in range(start + 1, end, _TAIL_BYTES)
    )

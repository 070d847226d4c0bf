"""The length field of a WAV or AIFF file, which recorders and broken copies get wrong."""

import io
import os
import struct
from typing import Any, BinaryIO, cast

from pcgflow.common.errors import AudioError

_LAYOUTS = {b"WAVE": ("<I", b"data"), b"AIFF": (">I", b"SSND"), b"AIFC": (">I", b"SSND")}
"""By file type: the struct format of a length field, and the name of the chunk that holds the samples."""
_MAX_CHUNKS = 1000
_UNKNOWN_LENGTH = 0x7FFF0000
"""Lengths from here up, near 2 and 4 GiB, stand for "unknown"."""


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


def check_length_field(file: BinaryIO, size: int) -> BinaryIO:
    """Refuse a cut-off WAV or AIFF, and mend the zero length that a streaming recorder leaves."""
    file.seek(0)
    head = file.read(12)
    layout = _LAYOUTS.get(head[8:])
    if layout is None:
        return file
    length_format, samples_chunk = layout
    for _ in range(_MAX_CHUNKS):
        chunk = file.read(8)
        if len(chunk) < 8:
            raise AudioError("truncated before its first sample; copy or export it again")
        (stated,) = struct.unpack(length_format, chunk[4:])
        start = file.tell()
        if chunk[:4] != samples_chunk:
            file.seek(start + stated + stated % 2)  # Chunks are padded to an even length.
            continue
        present = size - start
        if stated == 0 and present:
            lengths = {4: struct.pack(length_format, size - 8), start - 4: struct.pack(length_format, present)}
            return cast(BinaryIO, _Mended(file, lengths))
        # Some writers count the header in.
        if present + start < stated < _UNKNOWN_LENGTH:
            raise AudioError(f"truncated: it holds {present:,} of {stated:,} bytes of audio; copy or export it again")
        break
    return file

"""The length field of a WAV or AIFF file, which recorders and broken copies get wrong."""

import io
import os
import struct
from typing import Any, BinaryIO, cast

from pcgflow.common.errors import AudioError


class _Mended(io.RawIOBase):
    """A file that reads as if `patches` had been written at their offsets."""

    def __init__(self, file: BinaryIO, patches: dict[int, bytes]) -> None:
        self._file, self._patches = file, patches

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        start, content = self._file.tell(), bytearray(self._file.read(len(buffer)))
        for offset, patch in self._patches.items():
            for place in range(max(offset, start), min(offset + len(patch), start + len(content))):
                content[place - start] = patch[place - offset]
        buffer[: len(content)] = content
        return len(content)


def check_length_field(file: BinaryIO, size: int) -> BinaryIO:
    """Refuse a cut-off WAV or AIFF, and mend the zero length that a streaming recorder leaves."""
    file.seek(0)
    head = file.read(12)
    layout = {b"WAVE": ("<I", b"data"), b"AIFF": (">I", b"SSND"), b"AIFC": (">I", b"SSND")}.get(head[8:])
    if layout is None:
        return file
    order, wanted = layout
    for _ in range(1000):
        chunk = file.read(8)
        if len(chunk) < 8:
            raise AudioError("truncated before its first sample; copy or export it again")
        (stated,) = struct.unpack(order, chunk[4:])
        start = file.tell()
        if chunk[:4] != wanted:
            file.seek(start + stated + stated % 2)
            continue
        present = size - start
        if stated == 0 and present:
            lengths = {4: struct.pack(order, size - 8), start - 4: struct.pack(order, present)}
            return cast(BinaryIO, _Mended(file, lengths))
        # Some writers count the header in; lengths near 2 and 4 GiB stand for "unknown".
        if present + start < stated < 0x7FFF0000:
            raise AudioError(f"truncated: it holds {present:,} of {stated:,} bytes of audio; copy or export it again")
        break
    return file

"""A download that is not whole yet, and what it takes to ask a server for the rest."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from pcgflow.common.files import replace_file, write_json

_CONTENT_RANGE = re.compile(r"bytes (?P<first>\d+)-\d+/(?P<total>\d+)")


class PartialFile:
    """The first bytes of `target`. They outlast a run, beside a note on where they came from."""

    def __init__(self, target: Path) -> None:
        self.target = target
        self.file = target.with_name(f".{target.name}.partial")
        self._note = target.with_name(f".{target.name}.origin")
        self._url: str | None = None
        self._validator: str | None = None
        self.total: int | None = None
        with suppress(OSError, ValueError, TypeError):
            self._url, self._validator, self.total = json.loads(self._note.read_bytes())

    @property
    def size(self) -> int:
        """The bytes received so far."""
        return self.file.stat().st_size if self.file.exists() else 0

    def request_headers(self, url: str) -> dict[str, str]:
        """Return the headers that ask for the rest, if there is a part to go on from.

        Another address has other validators. There an equal size must do, and the corpus's digest has the last word.
        """
        if not self.total or not 0 < self.size < self.total:
            return {}
        headers = {"Range": f"bytes={self.size}-"}
        if self._validator and url == self._url:
            headers["If-Range"] = self._validator
        return headers

    def is_continued_by(self, url: str, headers: Mapping[str, str]) -> bool:
        """Return whether a partial answer with these headers is the rest of the same file."""
        sent = _CONTENT_RANGE.fullmatch(headers.get("Content-Range", ""))
        if sent is None or (int(sent["first"]), int(sent["total"])) != (self.size, self.total):
            return False
        return url != self._url or _validator(headers) in (None, self._validator)

    def start_anew(self, headers: Mapping[str, str]) -> None:
        """Drop what was received, for a whole answer with these headers."""
        self.discard()
        length = headers.get("Content-Length", "")
        is_compressed = headers.get("Content-Encoding", "identity") != "identity"
        self.total = int(length) if length.isdecimal() and not is_compressed else None

    def note_origin(self, url: str, headers: Mapping[str, str]) -> None:
        """Record whose bytes are about to be added."""
        self._url, self._validator = url, _validator(headers)
        write_json(self._note, [self._url, self._validator, self.total])

    def finish(self) -> None:
        """Make the received bytes the target."""
        replace_file(self.file, self.target)
        self.discard()

    def discard(self) -> None:
        """Delete the part and its note."""
        self.file.unlink(missing_ok=True)
        self._note.unlink(missing_ok=True)
        self._url = self._validator = self.total = None


def _validator(headers: Mapping[str, str]) -> str | None:
    """If-Range takes a strong tag or a date, and no weak tag."""
    tag = headers.get("ETag")
    return tag if tag and not tag.startswith("W/") else headers.get("Last-Modified")

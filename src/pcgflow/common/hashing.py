"""Hashes that are the same on every machine."""

import hashlib
import json
from pathlib import Path
from typing import Any

DIGEST_LENGTH = 32
"""Hexadecimal digits that are kept of a SHA-256."""
_FLOAT_DIGITS = 13
"""Hexadecimal digits that a float holds exactly."""


def digest(content: Any) -> str:
    """Return a stable hash of anything that JSON can hold."""
    return bytes_digest(json.dumps(content, sort_keys=True).encode())


def bytes_digest(content: bytes) -> str:
    """Return the hash that `file_digest` gives for a file with these bytes."""
    return hashlib.sha256(content).hexdigest()[:DIGEST_LENGTH]


def file_digest(path: Path) -> str:
    """Return a hash of a file's bytes."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:DIGEST_LENGTH]


def unit_hash(*parts: object) -> float:
    """Return a number in [0, 1) that depends on `parts` alone, on every machine and library version."""
    return int(digest(parts)[:_FLOAT_DIGITS], 16) / 16**_FLOAT_DIGITS


def name_hash(name: str) -> str:
    """Return the short hash that a model keeps of a group's name or of an audio digest."""
    return digest(name)[:16]

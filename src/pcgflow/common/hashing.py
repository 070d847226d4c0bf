"""Hashes that are the same on every machine."""

import hashlib
import json
from pathlib import Path
from typing import Any


def digest(content: Any) -> str:
    """A stable hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def unit_hash(*parts: object) -> float:
    """A number in [0, 1) that depends on `parts` alone, on every machine and library version."""
    return int(digest(parts)[:13], 16) / 16**13

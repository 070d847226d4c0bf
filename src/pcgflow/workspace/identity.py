"""A workspace's own name on servers that others use too. It follows a move, and a copy gets a new one."""

import json
import secrets
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

_FILE = "identity.json"


def _read(state: Path) -> dict:
    with suppress(OSError, ValueError):
        return dict(json.loads((state / _FILE).read_bytes()))
    return {}


def identity(state: Path) -> str:
    """Return the name that the folder `.pcgflow` of a workspace holds, and make one if it has none of its own."""
    file = state / _FILE
    with FileLock(state / "identity.lock"):
        stored = _read(state)
        file.touch()
        # A copy is another file, even at the same path of another machine. So is one that moved to another disk.
        here = {"folder": str(state), "inode": file.stat().st_ino}
        has_moved = stored.get("folder") != here["folder"] and _read(Path(stored.get("folder", ""))).get(
            "name"
        ) != stored.get("name")
        is_own = "name" in stored and (stored.get("inode") == here["inode"] or has_moved)
        wanted = {"name": stored["name"] if is_own else f"workspace-{secrets.token_hex(4)}", **here}
        if wanted != stored:
            file.write_text(json.dumps(wanted), encoding="utf-8")  # In place, which keeps the inode.
        return str(wanted["name"])

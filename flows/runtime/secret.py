"""The password of a workspace's embedded Prefect server and of `ui`, which only its owner can read."""

import os
import secrets
import stat
from pathlib import Path

from pcgflow.workspace.paths import Workspace

_OWNER_ONLY = stat.S_IRUSR | stat.S_IWUSR


def secret_file(workspace: Workspace) -> Path:
    """Return the file that holds the password, in Prefect's form `user:password`."""
    return workspace.state / "prefect_secret"


def read_secret(workspace: Workspace, may_renew: bool) -> str:
    """Return the password, and make one if there is none. With `may_renew`, one that others could read is replaced.

    The caller holds the server's lock.
    """
    file = secret_file(workspace)
    is_sound = file.exists() and file.read_text(encoding="utf-8").strip() and not (may_renew and _others_can_read(file))
    if not is_sound:
        file.unlink(missing_ok=True)
        with os.fdopen(
            os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, _OWNER_ONLY), "w", encoding="utf-8"
        ) as opened:
            opened.write(f"pcgflow:{secrets.token_urlsafe(24)}\n")
    return file.read_text(encoding="utf-8").strip()


def _others_can_read(file: Path) -> bool:
    """Windows has no such bits, and gives a file the rights of its folder."""
    return os.name == "posix" and bool(file.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO))


def sign_in_hint(workspace: Workspace) -> str | None:
    """Return how to sign in to the embedded server, unless another one is configured. Call it before that starts."""
    if os.environ.get("PREFECT_API_URL"):
        return None
    return f"To sign in to Prefect, give the line in {secret_file(workspace)} as the password."

"""Calling git."""

import os
import subprocess
from pathlib import Path

from pcgflow.common.errors import PcgflowError


def git(folder: Path, *arguments: str, stdin: str = "", may_end_with: int = 0, **variables: str) -> str:
    """Return what a git command prints, or raise `PcgflowError` with its complaint.

    `may_end_with` is a status that means no failure for this command.
    """
    environment = os.environ | {"GIT_TERMINAL_PROMPT": "0"} | variables
    done = subprocess.run(
        ["git", *arguments], cwd=folder, env=environment, input=os.fsencode(stdin), capture_output=True
    )
    if done.returncode not in (0, may_end_with):
        cause = " ".join(done.stderr.decode(errors="replace").split())
        raise PcgflowError(f"`git {arguments[0]}` failed ({cause}); mend that, and try again.")
    return os.fsdecode(done.stdout).removesuffix("\n")

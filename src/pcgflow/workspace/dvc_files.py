"""What stops DVC in a workspace's files, where DVC's own message gives neither the cause nor the remedy."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from pcgflow.common.errors import PcgflowError
from pcgflow.workspace.git import git

_CONFLICT = re.compile(rb"^(<{7}|>{7})( |\r?$)", re.MULTILINE)
_EDITED_BY_HAND = ("dvc.yaml", "params.yaml", ".dvc/config")


def check_merged(root: Path) -> None:
    """Raise `PcgflowError` if a merge has left conflict markers in a file that DVC reads."""
    for name in (*_EDITED_BY_HAND, "dvc.lock"):
        content = (root / name).read_bytes() if (root / name).is_file() else b""
        if marker := _CONFLICT.search(content):
            line = content.count(b"\n", 0, marker.start()) + 1
            remedy = "keep the lines that you want, and delete the markers"
            if name == "dvc.lock":
                remedy = "take your side with `git checkout HEAD dvc.lock`, or delete the file, and run again"
            raise PcgflowError(f"{name} has git's conflict markers at line {line}, from an unfinished merge; {remedy}.")


def why_ignored(root: Path) -> str | None:
    """Return the cause and the remedy if git ignores dvc.yaml or dvc.lock, which DVC then refuses to read."""
    fields: list[str] = []
    with suppress(PcgflowError, OSError):  # There may be no repository, or no git.
        flags = ("--no-index", "--verbose", "-z", "--stdin")
        fields = git(root, "check-ignore", *flags, stdin="dvc.yaml\0dvc.lock\0", may_end_with=1).split("\0")[:-1]
    for source, line, pattern, name in zip(*(fields[start::4] for start in range(4)), strict=True):
        if not pattern.startswith("!"):
            is_of_file = Path(name).match(pattern.strip("/") or name) and Path(source) != Path(".gitignore")
            remedy = f", or add the line `!{pattern}` to the workspace's .gitignore" if is_of_file else ""
            return (
                f"DVC refuses {name}, since git ignores it by `{pattern}` in line {line} of {source}; "
                f"remove that line{remedy}."
            )
    return None


def check_outputs_in_git(root: Path, outputs: Iterable[Path]) -> None:
    """Raise `PcgflowError` for an output that DVC cannot keep: one behind a link out of git, or one that git tracks."""
    top = Path(git(root, "rev-parse", "--show-toplevel")).resolve()
    names = [output.relative_to(root) for output in outputs if output.is_relative_to(root)]
    for folder in sorted({folder for name in names for folder in name.parents}):
        if not (target := (root / folder).resolve()).is_relative_to(top):
            raise PcgflowError(
                f"{folder.as_posix()} is a link to {target}, and DVC keeps no output outside the git repository; "
                "put the folder itself in the link's place, and to use another disk move the whole workspace there."
            )
    tracked = [Path(file) for file in git(root, "ls-files", "-z").split("\0") if file]
    places = {place for file in tracked for place in (file, *file.parents)}
    for name in (name.as_posix() for name in names if name in places):
        raise PcgflowError(f"git tracks {name}, which is DVC's to keep; run `git rm -r --cached {name}`, and commit.")

"""Seeing that what DVC records as a stage's inputs is what the stage read.

DVC hashes parameters and dependencies after a stage has run, so it would record an edit in between as done. The stage
`check` therefore stamps the files that it makes the fingerprints from, and every other stage fails unless its inputs
have their stamps before and after its work. A stamp holds a file's times, so it also shows an edit that was undone.
"""

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import is_hidden, remove, visible_files, write_text
from pcgflow.common.hashing import digest
from pcgflow.common.memo import Memo
from pcgflow.workspace.paths import Workspace

STAGES = ("check", "download", "index", "segment", "featurize", "train", "evaluate", "register")
_RECORD = ".pcgflow/stage_inputs.json"
_READERS = {
    "data/fingerprints.json": ("download", "index", "segment", "featurize", "train", "evaluate"),
    "withdrawn.json": ("index",),
    "data/raw": ("index", "segment", "featurize", "train", "evaluate"),
    "data/recordings.parquet": ("segment", "featurize", "train", "evaluate"),
    "data/segmenter.json": ("featurize", "train"),
    "data/features": ("train",),
    "data/inputs.json": ("train",),
    "data/models": ("evaluate",),
    "data/scores": ("evaluate",),
}
"""The stages that read what earlier ones write, whether or not dvc.yaml says so. The first of them stamps it."""


class Input(NamedTuple):
    """A file or folder, as it was when the run first looked at it."""

    path: str
    readers: Sequence[str]
    """Stages, as `train` or `download@own`."""
    is_users: bool
    """Whether it is one of the user's, and neither a stage's output nor a part of pcgflow."""
    stamp: str

    def has_changed(self) -> bool:
        """Return whether anything has written to it since."""
        return stamp_input(Path(self.path), self.readers, self.is_users).stamp != self.stamp


def stamp_input(path: Path, readers: Sequence[str] = STAGES, is_users: bool = True) -> Input:
    """Return an input as it is now. Call this before reading it."""
    return Input(str(path), readers, is_users, edit_stamp([path]) if is_users else _write_stamp(path))


def edit_stamp(paths: Iterable[Path]) -> str:
    """Return a hash that changes for good with any edit of these files and folders, even if `cp -p` undoes it."""
    entries = set()
    for path in paths:
        files = visible_files(path) if path.is_dir() else []
        # A folder's own times show a file that came and went.
        folders = {folder for parent in {file.parent for file in files} for folder in (parent, *parent.parents)}
        entries |= {path, *files, *folders.difference(path.parents)}
    return digest([_status(entry, "st_size", "st_mtime_ns", "st_ctime_ns") for entry in sorted(map(str, entries))])


def _write_stamp(path: Path) -> str:
    """Leaves out the time of a file's status, which moves whenever DVC or an installer links to it from elsewhere."""
    inside = [parent + os.sep + name for parent, _, names in os.walk(path) for name in names if not is_hidden(name)]
    return digest([_status(file, "st_size", "st_mtime_ns") for file in sorted(inside) or [str(path)]])


def _status(path: str, *fields: str) -> list[object]:
    try:
        status = os.stat(path)  # noqa: PTH116  A Path for each of a corpus's files would take three times as long.
    except OSError:
        return []
    return [path, *(getattr(status, field) for field in fields)]


def keep_inputs(workspace: Workspace, dvc: str | None, inputs: Sequence[Input]) -> None:
    """Keep the inputs of the run of the process `dvc`, for its later stages."""
    write_text(workspace.root / _RECORD, json.dumps({"dvc": dvc, "inputs": inputs}))


def is_checked(workspace: Workspace, dvc: str) -> bool:
    """Return whether the process `dvc` has run the stage `check`. With `--single-item` or `--downstream` it may not."""
    return Memo(workspace.root / _RECORD).values.get("dvc") == dvc


@contextmanager
def unchanged_inputs(workspace: Workspace, dvc: str, stage: str) -> Iterator[None]:
    """Raise `PcgflowError`, before or after a stage's work, if one of its inputs has changed during the run."""
    kind, record = stage.partition("@")[0], workspace.root / _RECORD
    inputs = [Input(*values) for values in Memo(record).values["inputs"]]
    earlier = [each for each in inputs if kind in each.readers or stage in each.readers]
    _refuse(workspace, [each for each in earlier if each.has_changed()])
    stamped = {each.path for each in inputs}
    outputs = {workspace.root / name: readers for name, readers in _READERS.items() if kind in readers}
    new = [stamp_input(path, readers, is_users=False) for path, readers in outputs.items() if str(path) not in stamped]
    keep_inputs(workspace, dvc, inputs + new)
    started_ns = record.stat().st_mtime_ns
    try:
        yield
    finally:  # The change may also be the cause of a failure.
        changed = [each for each in earlier + new if each.has_changed()]
        if not all(each.is_users for each in changed):
            _discard_work(workspace, kind, started_ns)
        _refuse(workspace, changed)


def _refuse(workspace: Workspace, changed: list[Input]) -> None:
    if changed:
        name = changed[0].path.removeprefix(f"{workspace.root}{os.sep}")
        raise PcgflowError(f"{name} changed during the run; run again, which goes on from the last finished stage.")


def _discard_work(workspace: Workspace, kind: str, since_ns: int) -> None:
    """Shards, checkpoints and predictions are named by digests of data and code that the stage took on trust."""
    kept = [*workspace.state.glob("checkpoints/*"), *workspace.state.glob("predictions/*/*")]
    for path in [*kept, *(workspace.features.glob("*/*") if kind == "featurize" else ())]:
        if path.stat().st_mtime_ns >= since_ns:
            remove(path)

"""What the stages of a workspace have made, by its own records: dvc.lock, as it is now and as it ever was."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import write_text
from pcgflow.common.hashing import digest
from pcgflow.common.memo import Memo
from pcgflow.workspace.dvc import is_pcgflow_stage, open_repo
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.run_commits import committed_texts
from pcgflow.workspace.yaml_text import parse_yaml

MANIFEST = "data/recordings.parquet"

Opener = Callable[[str], BinaryIO | None]
"""Opens the file that has a hash, if it is to be had."""


class Output(NamedTuple):
    """A file or folder that DVC keeps."""

    path: str
    md5: str
    maker: str = "pcgflow"
    """`pcgflow`, `stage` for a stage of the user's, or `dvc add`."""
    remote: str | None = None
    """The remote that dvc.yaml names for it, in place of the default one."""
    is_pushed: bool = True
    manifest: str | None = None
    """The hash of the manifest that it was made from, where that is on record."""

    def files(self, open_file: Opener) -> dict[str, str] | None:
        """Return the hash of each of its files by its path, or None if DVC's record of a folder is not to be had."""
        if not self.md5.endswith(".dir"):
            return {self.path: self.md5}
        if (record := open_file(self.md5)) is None:
            return None
        with record:
            return {f"{self.path}/{entry['relpath']}": entry["md5"] for entry in json.load(record)}


def declared_outputs(repo: Any) -> list[Output]:
    """Return what DVC keeps for the stages and .dvc files that its `Repo` sees now."""
    return [
        Output(
            "/".join(out.index_key[1]),
            out.hash_info.value,
            "dvc add" if out.stage.is_data_source else "pcgflow" if is_pcgflow_stage(out.stage.cmd) else "stage",
            out.remote,
            bool(out.can_push),
        )
        for out in repo.index.outs
        if out.use_cache and out.is_in_repo and out.hash_info
    ]


def commit_outputs(workspace: Workspace, commit: str) -> list[Output]:
    """Return the outputs of a recorded commit. They are noted, since DVC takes a second to tell."""
    note = workspace.state / "commit_outputs" / f"{commit}.json"
    if "outputs" in (noted := Memo(note).values):
        return [Output(*values) for values in noted["outputs"]]
    with open_repo(workspace) as repo, repo.switch(commit):
        outputs = declared_outputs(repo)
    with suppress(OSError):  # The workspace may be read-only.
        Memo(note).add({"outputs": outputs})
    return outputs


def keep_lock(workspace: Workspace, text: str | None = None) -> None:
    """Keep a copy of a lock, by default today's. DVC overwrites it, and then nothing names what the stages made."""
    lock = workspace.root / "dvc.lock"
    if text is None and lock.exists():
        text = lock.read_text(encoding="utf-8", errors="replace")
    if text and not (copy := workspace.records / "locks" / digest(text)).exists():
        write_text(copy, text)


def experiment_folders(workspace: Workspace) -> list[Path]:
    """Return the copies of the workspace that `dvc exp run` works in, or has left behind."""
    return [stages.parent for stages in (workspace.home / ".dvc/tmp/exps").rglob("dvc.yaml")]


def past_outputs(workspace: Workspace) -> set[Output]:
    """Return all that pcgflow's stages have ever made for this workspace, by every lock that it has on record."""
    locks = [folder / "dvc.lock" for folder in (workspace.root, *experiment_folders(workspace))]
    locks += workspace.records.glob("locks/*")
    texts = [lock.read_text(encoding="utf-8", errors="replace") for lock in locks if lock.exists()]
    outputs: set[Output] = set()
    for text in {text.strip() for text in (*texts, *committed_texts(workspace, "dvc.lock"))}:
        with suppress(PcgflowError):  # Both sides of a merge with conflicts are on record too.
            outputs.update(_locked_outputs((parse_yaml(text, "dvc.lock") or {}).get("stages", {})))
    return outputs


def _locked_outputs(stages: dict[str, Any]) -> Iterator[Output]:
    def manifest_of(stage: str, part: str) -> str | None:
        entries = stages.get(stage, {}).get(part, ())
        return next((entry.get("md5") for entry in entries if entry["path"] == MANIFEST), None)

    # A training does not depend on the manifest itself. It is of today's if `evaluate`, which follows it, is.
    of_trainings = (
        manifest_of("index", "outs") if manifest_of("index", "outs") == manifest_of("evaluate", "deps") else None
    )
    for name, stage in stages.items():
        for out in stage.get("outs", ()) if is_pcgflow_stage(stage.get("cmd")) else ():
            if "md5" in out:
                manifest = of_trainings if name.startswith("train@") else manifest_of(name, "deps")
                yield Output(out["path"], out["md5"], manifest=manifest)

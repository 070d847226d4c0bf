"""Removing people who withdrew from all that a workspace holds.

The steps can be repeated. The listings, which tell whose each file is, go last, so a killed call can go on.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from io import FileIO
from pathlib import Path

import pandas as pd

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import remove, write_text
from pcgflow.common.hashing import name_hash
from pcgflow.common.text import some_of
from pcgflow.corpora.names import is_own, shown_name
from pcgflow.corpora.own.patient_ids import own_group
from pcgflow.corpora.own.withdrawals import Withdrawn
from pcgflow.corpora.raw import LISTING, drop_withdrawn
from pcgflow.registry.aliases import aliased, store_exists
from pcgflow.registry.decisions import bar_versions
from pcgflow.registry.result import INCOMPLETE, Version
from pcgflow.registry.sealing import seal_registry
from pcgflow.registry.versions import Registry
from pcgflow.upkeep.console import LOGS
from pcgflow.upkeep.journal import LAST_RUN, read_last_run
from pcgflow.upkeep.messages import tell_decisions
from pcgflow.upkeep.personal_files import People, StoredFile, is_of, listed_rows, with_folder
from pcgflow.upkeep.recordings_used import seen_by_versions
from pcgflow.workspace.dvc import open_repo
from pcgflow.workspace.dvc_cache import ObjectStore, why_shared
from pcgflow.workspace.own_folder import identified_files
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.snapshots import DVC_HASH, file_at

_READING_THREADS = 8
_CACHES = ("checkpoints", "predictions", "drift_seen.json")
"""In the workspace's state. They are made again when needed."""


class Forgetting:
    """What it takes to forget some people. Nothing changes before `carry_out`."""

    def __init__(self, workspace: Workspace, ids: Sequence[str], stores: list[ObjectStore]) -> None:
        """`stores` are DVC's cache, and the remotes that are to be cleaned."""
        corpora = load_params(workspace.params).corpora
        self._workspace, self._folders = (
            workspace,
            [corpora.own_folder(name, workspace.home) for name in corpora.folders],
        )
        self._shared_because, self._cleans_remotes = why_shared(workspace), len(stores) > 1
        files = self._read_files(stores[1:] if self._shared_because else stores)
        self._in_folder = self._folder_rows()
        known = pd.concat([listed_rows(files), self._in_folder], ignore_index=True)
        ids = [with_folder(patient, known, {own.name: own.id_scope for own in self._folders}) for patient in ids]
        self._people = People.among(known, ids)
        seen = list(seen_by_versions(workspace, known))
        hashes = [name_hash(name) for name in (*map(own_group, ids), *self._people.audio)]
        self._learnt = [version for version, of_version in seen if any(map(of_version.has, hashes))]

        withdrawn = Withdrawn.read(workspace.withdrawn)
        for patient in ids:
            has_taught = any(of_version.has(name_hash(own_group(patient))) for _, of_version in seen)
            if not (is_of(known, patient).any() or has_taught or withdrawn.has(patient)):
                raise PcgflowError(f"No own recording or model has the patient {shown_name(patient)}; check the ID.")
        self._withdrawn = withdrawn.with_more(ids, self._people.file_names, self._people.audio)
        self._files = sorted(self._people.files_among(files), key=lambda file: (file.is_listing, bool(file.listed)))
        gone = {file.name for file in self._files}
        self._incomplete = [version for version, _ in seen if gone & self._data_of(version)]

    def _read_files(self, stores: list[ObjectStore]) -> list[StoredFile]:
        workspace, own_folders = self._workspace, [own.path.resolve() for own in self._folders]
        tops = [top for top in workspace.root.glob("data/raw/*") if is_own(top.name)]
        tops += [workspace.reports, workspace.home / ".dvc/tmp/exps"]
        tops += [top for top in workspace.root.glob("data/*") if top.name != "raw"]
        tops += [top for top in workspace.state.iterdir() if top.name not in ("prefect", LOGS)]
        paths = [path for top in tops for path in (top, *top.rglob("*")) if path.is_file()]
        in_workspace = [
            StoredFile("the workspace", path.name, partial(self._remove, path), partial(FileIO, path))
            for path in paths
            if not any(map(path.is_relative_to, own_folders)) and path.suffix != ".lock"
        ]
        in_stores = [
            StoredFile(store.title, name, partial(store.remove, name), partial(store.open, name))
            for store in stores
            for name in store.names()
        ]
        # One content has one name in every store, so it is read from the first alone.
        firsts = {file.name: file for file in reversed(in_stores)}
        with ThreadPoolExecutor(_READING_THREADS) as pool:
            files = list(pool.map(StoredFile.read, in_workspace))
            read = {file.name: file for file in pool.map(StoredFile.read, firsts.values())}
        return files + [replace(read[file.name], place=file.place, remove=file.remove) for file in in_stores]

    def _remove(self, path: Path) -> None:
        """The raw copy keeps its listing of the others, since a clone has no folder to import them from."""
        if path.name == LISTING and path.parent == self._workspace.raw(path.parent.name):
            drop_withdrawn(path.parent, self._withdrawn)
        else:
            remove(path)

    def _folder_rows(self) -> pd.DataFrame:
        rows = []
        for own in self._folders:
            with suppress(PcgflowError):  # A mistake in the label table must not hold up a withdrawal.
                for name, given in identified_files(self._workspace, own).items():
                    rows.append((f"{own.name}/{name}", given.patient and f"{own.id_scope}/{given.patient}"))
        return pd.DataFrame(rows, columns=["id", "group"], dtype=object)

    def _data_of(self, version: Version) -> set[str]:
        with suppress(PcgflowError):  # Another clone's commit may not be here.
            if version.commit:
                return set(DVC_HASH.findall(file_at(self._workspace, version.commit, "dvc.lock")))
        return set()

    def steps(self) -> Iterator[str]:
        """Yield a line for each thing that it does."""
        names = some_of(list(map(shown_name, self._people.ids)))
        yield f"Keep {len(self._people.file_names)} recordings of {names} out of every later run."
        for version in self._learnt:
            lost = f" It loses {', '.join(version.aliases)}." if version.aliases else ""
            yield f"Bar {version.name}, which learnt from them, from every alias.{lost}"
        for place, count in Counter(file.place for file in self._files).items():
            yield f"Delete {count} files from {place}."
        yield "Blank their names in the logs, and delete the checkpoints, the cached predictions and Prefect's history."
        if self._incomplete:
            yield f"Give up restoring {some_of([version.name for version in self._incomplete], 20)}."

    def out_of_reach(self) -> Iterator[str]:
        """Yield what may still hold them afterwards."""
        theirs = self._people.file_names.intersection(self._in_folder["id"])
        for own in self._folders:
            if count := sum(name.startswith(f"{own.name}/") for name in theirs):
                yield f"{own.path}, which is never written to, has {count} of their files."
        if self._shared_because:
            yield f"DVC's cache is left alone, as {self._shared_because}."
        with open_repo(self._workspace) as repo:
            remotes = [] if self._cleans_remotes else list(repo.config["remote"])
        if remotes:
            yield f"DVC's remote {', '.join(remotes)}; add --remote to clean it."
        yield "Your label tables, whatever you committed to git, backups, and copies or exports of models and reports."
        yield "Other clones and restored workspaces. Commit withdrawn.json, and run `pcgflow forget` in each."

    def carry_out(self) -> None:
        """Do the steps, but for Prefect's history. The caller holds the workspace."""
        workspace, pattern = self._workspace, self._people.in_prose()
        self._withdrawn.save(workspace.withdrawn)
        if store_exists(workspace):
            registry = Registry(workspace)
            for version in self._incomplete:
                registry.tag(version, **{INCOMPLETE: "true"})
            tell_decisions(workspace, bar_versions(registry, self._learnt))
            seal_registry(workspace, registry)
            aliased(workspace, "champion")  # Spares the next command the import of MLflow.
        for file in workspace.state.glob(f"{LOGS}/*.log"):
            write_text(file, pattern.sub("[withdrawn]", file.read_text(encoding="utf-8", errors="replace")))
        last = read_last_run(workspace)
        for name in (*_CACHES, *([LAST_RUN] if last and pattern.search(last.summary) else [])):
            remove(workspace.state / name)
        for file in workspace.state.glob("*_files.json"):
            remove(file)
        for stored in self._files:
            stored.remove()

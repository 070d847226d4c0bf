"""Removing people who withdrew from all that a workspace has made, step by step.

Each step looks again at its place, and raises if anything is left. All can be repeated, so a killed call can go on.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pcgflow.common.errors import PcgflowError, explain
from pcgflow.common.files import remove, write_text
from pcgflow.common.hashing import name_hash
from pcgflow.common.text import some_of
from pcgflow.corpora.names import shown_name
from pcgflow.corpora.own.patient_ids import own_group
from pcgflow.corpora.own.withdrawals import Withdrawal, Withdrawn
from pcgflow.corpora.raw import LISTING, are_withdrawn, drop_withdrawn, read_listing
from pcgflow.registry.aliases import aliased, store_exists
from pcgflow.registry.decisions import bar_versions, finish_interrupted
from pcgflow.registry.result import INCOMPLETE, Version
from pcgflow.registry.sealing import seal_registry
from pcgflow.registry.versions import Registry
from pcgflow.registry.withdrawals import (
    BLANK,
    compact_database,
    delete_barred_weights,
    reasons_naming,
    share_in_registry,
)
from pcgflow.upkeep.console import LOGS
from pcgflow.upkeep.drift import forget_recordings
from pcgflow.upkeep.journal import LAST_RUN, read_last_run
from pcgflow.upkeep.messages import tell_decisions
from pcgflow.upkeep.out_of_reach import by_folder, in_own_folder, user_files
from pcgflow.upkeep.people import find_people
from pcgflow.upkeep.personal_files import Holdings
from pcgflow.upkeep.recordings_used import seen_by_versions
from pcgflow.workspace.dvc_cache import cache_store, why_shared
from pcgflow.workspace.dvc_remotes import Remote, all_remotes
from pcgflow.workspace.environment import tracking_server
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.run_commits import fetch_commit
from pcgflow.workspace.stage_outputs import commit_outputs, declared_outputs
from pcgflow.workspace.withdrawals import keep_withdrawn, read_withdrawn, share_on_remote, withdrawn_in_git

_MADE_AGAIN = (
    ".pcgflow/checkpoints", ".pcgflow/predictions", ".pcgflow/*/*/*.checkpoint*",
    ".pcgflow/tmp????????/", "reports/data_check.json", "data/raw/.*.partial", "data/features/*/.*.parquet.partial",
    "data/models/*/.*.partial", "data/scores/.*.parquet.partial", "data/.recordings.parquet.partial",
)  # fmt: skip
"""pcgflow's caches, and the drafts of its writers that were killed."""


class Step(NamedTuple):
    """One line of the plan, and what does it."""

    text: str
    do: Callable[[], object]


class Forgetting:
    """What it takes to forget some people. Nothing of theirs changes before `carry_out`."""

    def __init__(self, workspace: Workspace, ids: Sequence[str], repo: Any, cleans_remotes: bool) -> None:
        """`repo` is DVC's."""
        params = load_params(workspace.params)
        self._workspace, self._cache = workspace, cache_store(workspace)
        self._folders = [params.corpora.own_folder(name, workspace.home) for name in params.corpora.folders]
        self._registry = Registry(workspace) if store_exists(workspace) else None
        self._all_remotes, self._cleans_remotes = all_remotes(repo), cleans_remotes
        self._remotes: list[Remote] = []
        self.failures: list[str] = []
        """A sentence for each place that is not clean, though it should be."""
        for remote in self._all_remotes if cleans_remotes else ():
            if self._succeeds(remote.check_erasable):
                self._remotes.append(remote)
        of_versions = self._outputs_of_versions()  # This fetches other clones' commits, which are records too.
        self._holdings = Holdings(workspace, params, [self._cache.open, *(r.open_any_version for r in self._remotes)])

        past = self._holdings.listed_rows()
        self._people = find_people(workspace, self._folders, ids, past)
        self._audio = {*past["audio_digest"].dropna(), *self._people.audio}
        seen = list(seen_by_versions(workspace, self._audio))
        self._learners = [version for version, of_version in seen if self._people.have_taught(of_version)]
        self._withdrawn = read_withdrawn(workspace) | withdrawn_in_git(workspace)
        self._withdrawn = self._withdrawn.with_recordings(self._audio)
        for patient in self._people.ids:
            has_taught = any(of_version.has(name_hash(own_group(patient))) for _, of_version in seen)
            if not (patient in self._people.listed or has_taught or self._withdrawn.has(patient)):
                raise PcgflowError(f"No own recording or model has the patient {shown_name(patient)}; check the ID.")

        self._paths, self._hashes = self._holdings.their_files(self._people, self._audio)
        self._user_outputs = {
            output.path: {output.md5, *(output.files(self._cache.open) or {}).values()}
            for output in declared_outputs(repo)
            if output.maker != "pcgflow"
        }
        self._incomplete = [version for version, hashes in of_versions if hashes & self._hashes.keys()]
        self.steps = list(self._plan())

    def _succeeds(self, action: Callable[[], object]) -> bool:
        try:
            action()
        except Exception as error:  # Each library has errors of its own, and the other places must still be cleaned.
            self.failures.append(explain(error))
            return False
        return True

    def _outputs_of_versions(self) -> list[tuple[Version, set[str]]]:
        outputs = []
        for version in self._registry.all_versions() if self._registry else ():
            with suppress(PcgflowError):  # A clone that has not pushed its commit has to forget for itself.
                if version.commit:
                    fetch_commit(self._workspace, version.commit)
                    outputs.append((version, {each.md5 for each in commit_outputs(self._workspace, version.commit)}))
        return outputs

    def _plan(self) -> Iterator[Step]:
        people, workspace = self._people, self._workspace
        text = f"Keep {len(people.file_names)} recordings of {some_of(list(map(shown_name, people.ids)))} out for good."
        if others := people.others_with_their_audio:
            text += f" Those that are also listed under {some_of(list(map(shown_name, others)), 20)} go too."
        for row in people.moved.itertuples():
            text += f" {shown_name(row.id)} was once theirs, and stays, since it is now of {shown_name(row.group)}."
        yield Step(text, self._record)
        if registry := self._registry:
            lines = [
                f"Bar {version.name}, which learnt from them, and delete its weights."
                + (f" It loses {', '.join(version.aliases)}." if version.aliases else "")
                for version in self._learners
            ]
            if self._incomplete:
                lines.append(f"Give up restoring {', '.join(version.name for version in self._incomplete)}.")
            yield Step("\n".join(lines), partial(self._bar, registry))
            yield Step(
                "Blank their names in MLflow's reasons and old reports.", partial(self._blank_registry, registry)
            )
        yield Step("Blank their names in .pcgflow/logs, and delete Prefect's history.", self._blank_logs)
        spare = [path for pattern in _MADE_AGAIN for path in workspace.home.glob(pattern)]
        spare += [file for own in self._folders for file in workspace.state.glob(f"{own.name}_files.json")]
        if spare:
            yield Step(f"Delete the caches {by_folder(spare, workspace.home)}.", partial(self._delete, spare))
        if self._paths:
            files = by_folder(self._paths, workspace.home)
            yield Step(f"Delete from the workspace: {files}.", partial(self._delete, self._paths))
        names = set(self._hashes).difference(*self._user_outputs.values())
        yield Step(self._erasing(self._cache.title, self._cache.holding(names)), partial(self._cache.erase, names))
        for remote in self._remotes:
            text = self._erasing(remote.title, remote.holding_any_version(names))
            yield Step(text, partial(self._erase_on_remote, remote, names))

    def _erasing(self, place: str, names: set[str]) -> str:
        counts = sorted(Counter(self._hashes[name] for name in names).items())
        listed = ", ".join(f"{path} ({count} files)" for path, count in counts)
        return f"Delete from {place}: {listed}." if counts else f"Delete nothing from {place}."

    def _erase_on_remote(self, remote: Remote, names: set[str]) -> None:
        remote.erase(names)
        share_on_remote(remote, self._withdrawn)

    def _record(self) -> None:
        people, withdrawn = self._people, self._withdrawn
        is_known = all(map(withdrawn.has, people.ids)) and set(map(name_hash, people.audio)) <= withdrawn.audio
        if not is_known:
            withdrawn |= Withdrawn.of([Withdrawal.of(people.ids, people.file_names, people.audio)])
        self._withdrawn = keep_withdrawn(self._workspace, withdrawn, self._audio)
        write_text(self._workspace.withdrawn_for_git, self._withdrawn.as_text())
        self._holdings.note_deletion(self._withdrawn, self._hashes)
        forget_recordings(self._workspace, people.audio, people.file_names)

    def _bar(self, registry: Registry) -> None:
        for version in self._incomplete:
            registry.tag(version, **{INCOMPLETE: "true"})
        tell_decisions(self._workspace, bar_versions(registry, self._learners))
        share_in_registry(registry, self._withdrawn)
        delete_barred_weights(registry)

    def _blank_registry(self, registry: Registry) -> None:
        finish_interrupted(registry)
        for version, tags in list(reasons_naming(registry, self._people.in_prose())):
            registry.tag(version, **tags)
        seal_registry(self._workspace, registry)
        if not tracking_server():
            compact_database(self._workspace)
            aliased(self._workspace, "champion")  # This renews the cached tags.
        for version, _ in reasons_naming(registry, self._people.in_prose()):
            raise PcgflowError(f"The reasons of {version.name} still name them; delete those tags in MLflow.")

    def _blank_logs(self) -> None:
        state, names = self._workspace.state, self._people.in_prose()
        for file in state.glob(f"{LOGS}/*.log"):
            text = file.read_text(encoding="utf-8", errors="replace")
            if names.search(text) and not file.is_symlink():
                write_text(file, names.sub(BLANK, text))
        if (last := read_last_run(self._workspace)) and names.search(last.summary):
            self._delete([state / LAST_RUN])

    def _delete(self, paths: list[Path]) -> None:
        """An import keeps its listing of the others, since a clone has no folder to import them from."""
        imports = [path.parent for path in paths if path.name == LISTING]
        files = [path for path in paths if path.name != LISTING]
        for path in files:
            remove(path)
        for folder in imports:
            drop_withdrawn(folder, self._withdrawn)
        for folder in {file.parent for file in files if file.name == "model.json"}:
            with suppress(OSError):
                folder.rmdir()
        left = [folder / LISTING for folder in imports if are_withdrawn(read_listing(folder), self._withdrawn).any()]
        for path in (*left, *filter(Path.exists, files)):
            raise PcgflowError(f"{path} is still there after deleting it; stop what writes it, and forget again.")

    def out_of_reach(self) -> Iterator[str]:
        """Yield what may still hold them afterwards, and is not this command's to change."""
        workspace, theirs = self._workspace, self._people.in_folders
        for own in self._folders:
            if line := in_own_folder(own, sum(name.startswith(f"{own.name}/") for name in theirs)):
                yield line
        ours = {*self._holdings.paths, *self._paths, workspace.reports / "data_check.json"}
        if files := user_files(workspace, ours, self._folders):
            yield f"These files were not read, as no lock names them: {by_folder(files, workspace.home)}."
        for path, names in self._user_outputs.items():
            shared = len(names & self._hashes.keys())
            yield f"What DVC keeps of your {path}" + (f", with {shared} of their files." if shared else ".")
        unknown = self._cache.names().difference(self._holdings.names, self._hashes, *self._user_outputs.values())
        if unknown and not why_shared(workspace):
            yield f"{len(unknown)} files in DVC's cache that no lock names; `pcgflow clean` deletes those not in use."
        for remote in self._remotes if self._cleans_remotes else self._all_remotes:
            if not self._cleans_remotes:
                yield f"{remote.title}; add --remote to clean it."
            elif remote.may_hide_versions:
                yield f"Earlier versions and the trash of {remote.title}, if it keeps any."
        if tracking_server():
            yield "Free pages of your MLflow server's database, and earlier versions in an artifact store behind it."
            if workspace.database.exists():
                yield "mlflow.db and mlartifacts; unset MLFLOW_TRACKING_URI, and forget again."
        if (workspace.state / "backups").exists():
            yield "The old files that `pcgflow upgrade` kept in .pcgflow/backups."
        yield "Whatever you committed to git, backups, and copies or exports of models and reports."
        yield "Other clones and restored workspaces. Commit withdrawn.json, and run `pcgflow forget` in each."

    def carry_out(self) -> None:
        """Do the steps, but for Prefect's history, and add to `failures`. The caller holds the workspace."""
        record, *others = self.steps
        record.do()  # Without it, nothing would tell afterwards whose the files were.
        for step in others:
            self._succeeds(step.do)

"""The registered models `<prefix>-<task>`, their versions and their aliases."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit
from urllib.request import url2pathname

from filelock import FileLock
from mlflow.artifacts import download_artifacts, list_artifacts
from mlflow.entities.model_registry import ModelVersion, RegisteredModel
from mlflow.exceptions import MlflowException

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import check_format
from pcgflow.registry.result import CHAMPION_TAG, WITHDRAWN, Loss, Version, find_task, find_version
from pcgflow.registry.shared_lock import SharedLock
from pcgflow.registry.store import local_path, open_store, read_store
from pcgflow.workspace.environment import tracking_server
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.registry_names import RegistryNames, registry_names
from pcgflow.workspace.trust import require_trusted

FORMAT = 3
"""Before 3, no run is recorded, and the pyfunc takes no chest site. Format 1 has `seen.json` beside the model."""


def _version(task: str, stored: ModelVersion, aliases: dict[str, int]) -> Version:
    number = int(stored.version)
    own_aliases = sorted(alias for alias in aliases if aliases[alias] == number and WITHDRAWN not in stored.tags)
    created = datetime.fromtimestamp(stored.creation_timestamp / 1000, UTC)
    return Version(task, stored.name, number, stored.tags, own_aliases, stored.run_id, created)


class Registry:
    """The versions and aliases in a workspace's MLflow."""

    def __init__(self, workspace: Workspace, names: RegistryNames | None = None, read_only: bool = False) -> None:
        self._workspace = workspace
        self.names = names or registry_names(workspace)
        self.client, self.experiment = (read_store(workspace), "") if read_only else open_store(workspace)

    @cached_property
    def lock(self) -> FileLock | SharedLock:
        """Held while versions are added or aliases move, so that two people's changes do not interleave."""
        if tracking_server():
            return SharedLock(self.client, f"{self.names.prefix}.lock")
        return FileLock(self._workspace.state / "registry.lock")

    def tasks(self) -> list[str]:
        """Return the keys of the tasks that have a registered model."""
        models = self.client.search_registered_models(f"name LIKE '{self.names.model('')}%'", max_results=1000)
        return self.names.tasks(model.name for model in models)

    def task(self, name: str) -> str:
        """Return the key of the task that a user means by `name`."""
        return find_task(name, self.tasks())

    def _registered_model(self, task: str) -> RegisteredModel | None:
        try:
            return self.client.get_registered_model(self.names.model(task))
        except MlflowException as error:
            if error.error_code == "RESOURCE_DOES_NOT_EXIST":
                return None
            raise

    def _aliases(self, task: str) -> dict[str, int]:
        model = self._registered_model(task)
        return {alias: int(number) for alias, number in model.aliases.items()} if model else {}

    def model_tags(self, task: str) -> dict[str, str]:
        """Return the tags of a task's registered model itself."""
        model = self._registered_model(task)
        return dict(model.tags) if model else {}

    def versions(self, task: str) -> list[Version]:
        """Return a task's versions, newest first."""
        aliases = self._aliases(task)
        all_stored = self.client.search_model_versions(f"name = '{self.names.model(task)}'")
        return sorted((_version(task, stored, aliases) for stored in all_stored), key=lambda version: -version.number)

    def all_versions(self) -> list[Version]:
        """Return every task's versions."""
        return [version for task in self.tasks() for version in self.versions(task)]

    def trained_versions(self) -> list[Version]:
        """Return the versions that pcgflow registered, but for the shipped and the barred ones."""
        ours = [version for version in self.all_versions() if "model_digest" in version.tags]
        return [version for version in ours if version.may_serve() and not version.flag("shipped")]

    def with_digest(self, task: str, model_digest: str) -> Version | None:
        """Return the version that holds exactly this model, if there is one."""
        return next(
            (version for version in self.versions(task) if version.tags.get("model_digest") == model_digest), None
        )

    def aliased(self, task: str, alias: str) -> Version | None:
        """Return the version that has an alias, if any has."""
        aliases = self._aliases(task)
        if alias not in aliases:
            return None
        version = _version(task, self.client.get_model_version(self.names.model(task), str(aliases[alias])), aliases)
        return version if version.may_serve() else None

    def lost_champion(self, task: str) -> Loss | None:
        """Return how the task lost its champion, if someone has deleted that version or its alias in MLflow."""
        model = self._registered_model(task)
        if model is None or "champion" in model.aliases:
            return None
        versions, number = self.versions(task), model.tags.get(CHAMPION_TAG)
        if number is None:  # Earlier releases kept no such tag, but only a champion leaves a `previous` behind.
            had_one = not versions or ("previous" in model.aliases and all(map(Version.may_serve, versions)))
            cause = f"The champion of {model.name} was deleted in MLflow"
            return Loss(True, cause, self._remedy(task)) if had_one else None
        if number == "none":
            return None
        if version := find_version(versions, number):
            cause = f"The alias champion was taken from {version.name} in MLflow, so that version no longer answers"
            remedy = f"`pcgflow promote --task {task} --version {number} --force` gives it back"
            return Loss(False, cause, remedy) if version.may_serve() else None
        return Loss(True, f"The champion {model.name}/{number} was deleted in MLflow", self._remedy(task))

    def _remedy(self, task: str) -> str:
        """Return how a task whose champion cannot answer gets another."""
        previous = self.aliased(task, "previous")
        if previous and "champion" not in previous.aliases:
            return f"go back to version {previous.number} with `pcgflow rollback --task {task}`"
        return f"choose another with `pcgflow run`, or with `pcgflow promote --task {task} --version N`"

    def note_champion(self, task: str) -> None:
        """Keep the champion's number in `CHAMPION_TAG`. A deleted champion stays on record until it has a successor."""
        model = self._registered_model(task)
        if model is None or ((loss := self.lost_champion(task)) and loss.is_deleted):
            return
        number = str(model.aliases.get("champion", "none"))
        if model.tags.get(CHAMPION_TAG) != number:
            self.client.set_registered_model_tag(model.name, CHAMPION_TAG, number)

    def remove_barred_aliases(self, task: str) -> None:
        """Take every alias from the versions that may have none, even if someone has set it in MLflow."""
        barred = {version.number for version in self.versions(task) if not version.may_serve()}
        for alias, number in self._aliases(task).items() if barred else ():
            if number in barred:
                self.client.delete_registered_model_alias(self.names.model(task), alias)

    def resolve(self, task: str, reference: str) -> Version:
        """Return the version with this alias or number."""
        version = find_version(self.versions(task), reference)
        if version is None:
            raise PcgflowError(
                f"{self.names.model(task)} has no version or alias {reference}; `pcgflow models` lists them."
            )
        return version

    def only_task(self, alias: str) -> str:
        """Return the one task in which `alias` names another version than the champion."""
        aliases = {task: self._aliases(task) for task in self.tasks()}
        tasks = [task for task, of_task in aliases.items() if of_task.get(alias) not in (None, of_task.get("champion"))]
        if len(tasks) > 1:
            raise PcgflowError(f"Several tasks have a {alias} version ({', '.join(tasks)}); choose one with --task.")
        if not tasks:
            raise PcgflowError(f"No task has a {alias} version apart from its champion; see `pcgflow models`.")
        return tasks[0]

    def point(self, version: Version, alias: str) -> None:
        """Move an alias to a version."""
        version.check_may_serve()
        self.client.set_registered_model_alias(version.model, alias, str(version.number))
        if alias == "champion":
            self.note_champion(version.task)

    def tag(self, version: Version, **tags: str) -> None:
        """Set tags of a version."""
        for name, value in tags.items():
            self.client.set_model_version_tag(version.model, str(version.number), name, value)

    def check_artifacts(self) -> str:
        """Return where the experiment's artifacts are kept, or raise if that cannot be read."""
        experiment = self.client.get_experiment_by_name(self.names.experiment) or self.client.get_experiment("0")
        list_artifacts(experiment.artifact_location, tracking_uri=self.client.tracking_uri)
        return str(experiment.artifact_location)

    def has_files(self, version: Version) -> bool:
        """Return whether the store of artifacts has anything of a version."""
        uri = self.client.get_model_version_download_uri(version.model, str(version.number))
        if folder := self._local_folder(uri):
            return folder.exists()
        return self._holds_a_file(uri)

    def check_files(self, version: Version) -> None:
        """Raise `PcgflowError` if the version's files are gone."""
        if not self.has_files(version):
            raise PcgflowError(self.why_no_files(version))

    def why_no_files(self, version: Version) -> str:
        """Return the likely cause and the remedy for a version whose files are gone."""
        remedy = "delete that version in MLflow and run `pcgflow run`"
        if "champion" in version.aliases and self.aliased(version.task, "previous") not in (None, version):
            remedy = self._remedy(version.task)
        return (
            f"The files of {version.name} are gone from MLflow's artifacts, as after deleting its run and "
            f"`mlflow gc`; restore them, or {remedy}."
        )

    def _holds_a_file(self, uri: str) -> bool:
        """Some stores go on listing the folders of deleted files."""
        entries = sorted(list_artifacts(uri, tracking_uri=self.client.tracking_uri), key=lambda entry: entry.is_dir)
        return any(not each.is_dir or self._holds_a_file(f"{uri}/{each.path.rpartition('/')[2]}") for each in entries)

    def _local_folder(self, uri: str) -> Path | None:
        if urlsplit(uri).scheme == "file" or os.path.isabs(uri):  # noqa: PTH117
            return local_path(
                self._workspace, Path(url2pathname(urlsplit(uri).path) if uri.startswith("file:") else uri)
            )
        return None

    @contextmanager
    def files(self, version: Version) -> Iterator[Path]:
        """Yield a folder with the version's `model/`, which may be loaded: any code in it is trusted."""
        with self.unchecked_files(version) as folder, TemporaryDirectory() as scratch:
            if tracking_server() and folder.exists():  # On a shared disk, others could change it after the check.
                folder = shutil.copytree(folder, Path(scratch, "copy"), ignore=shutil.ignore_patterns("code"))
            require_trusted(folder / "model", version.name, self._workspace, is_registered=True)
            yield folder

    @contextmanager
    def unchecked_files(self, version: Version) -> Iterator[Path]:
        """Yield a folder with the version's `model/`; from a server, a temporary copy."""
        version.check_may_serve()
        stated = version.tags.get("format", "")
        check_format(int(stated) if stated.isdigit() else None, FORMAT, version.name)
        self.check_files(version)
        uri = self.client.get_model_version_download_uri(version.model, str(version.number))
        if folder := self._local_folder(uri):
            yield folder / "artifacts"
            return
        with TemporaryDirectory() as scratch:
            yield Path(download_artifacts(f"{uri}/artifacts", dst_path=scratch, tracking_uri=self.client.tracking_uri))

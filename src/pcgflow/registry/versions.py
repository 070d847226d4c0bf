"""The registered models `<prefix>-<task>`, their versions and their aliases."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from filelock import FileLock
from mlflow.artifacts import download_artifacts, list_artifacts
from mlflow.entities.model_registry import ModelVersion, RegisteredModel
from mlflow.exceptions import MlflowException

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import check_format
from pcgflow.common.text import suggest
from pcgflow.corpora.tasks import BUILT_IN, match_task
from pcgflow.registry.result import Decision
from pcgflow.registry.shared_lock import SharedLock
from pcgflow.registry.store import local_path, open_store, read_store
from pcgflow.workspace.environment import tracking_server
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.registry_names import RegistryNames, registry_names

FORMAT = 3
"""Before 3, the pyfunc takes no chest site. Format 1 keeps whom a model has seen beside its folder, in `seen.json`."""
ANCHOR = "anchor"
"""The tag of a champion that names the strongest of the champions before it, if one was ahead of it."""


@dataclass(frozen=True)
class Version:
    """A registered version of a task's model."""

    task: str
    model: str
    """The name of the registered model."""
    number: int
    tags: dict[str, str]
    aliases: list[str]
    run_id: str | None
    created: datetime

    @property
    def name(self) -> str:
        """Such as `pcgflow-abnormal/3`."""
        return f"{self.model}/{self.number}"

    @property
    def kind(self) -> str:
        """What it holds: an architecture, or the shipped model."""
        return "the shipped model" if self.flag("shipped") else self.tags.get("architecture", "")

    def flag(self, tag: str) -> bool:
        """Return whether a tag such as `simulated` or `shipped` is true."""
        return self.tags.get(tag) == "true"

    def decision(self, outcome: str, reasons: list[str]) -> Decision:
        """Return a decision about this version."""
        return Decision(self.task, self.number, outcome, reasons, f"{self.name} ({self.kind})")

    def describe(self) -> dict[str, Any]:
        """Return a row of `pcgflow models`."""
        texts = ("budget", "decision", "decision_reasons", "data_digest", "code_digest", "git_commit")
        metrics = ("test_macc", "test_auroc", "test_within_source_auroc")
        return {
            "task": self.task,
            "version": self.number,
            "architecture": self.tags.get("architecture"),
            "aliases": self.aliases,
            "simulated": self.flag("simulated"),
            **{name: self._metric(name) for name in metrics},
            **{name: self.tags.get(name) for name in texts},
            "shipped": self.flag("shipped"),
            **{name: self._metric(name) for name in ("test_unheard_auroc", "test_own_auroc", "test_unsure")},
        }

    def _metric(self, tag: str) -> float | None:
        return float(self.tags[tag]) if self.tags.get(tag) else None


def _version(task: str, stored: ModelVersion, aliases: dict[str, int]) -> Version:
    number = int(stored.version)
    own_aliases = sorted(alias for alias in aliases if aliases[alias] == number)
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
        known = list(dict.fromkeys([*BUILT_IN, *self.tasks()]))
        key = match_task(name, known)
        if key is None:
            raise PcgflowError(f"There is no task {name}; {suggest(name, known)}")
        return key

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
        return _version(task, self.client.get_model_version(self.names.model(task), str(aliases[alias])), aliases)

    def resolve(self, task: str, reference: str) -> Version:
        """Return the version with this alias or number."""
        versions = self.versions(task)
        version = next((v for v in versions if reference in (str(v.number), *v.aliases)), None)
        if reference == "latest" and versions:  # MLflow keeps this word from being an alias.
            version = versions[0]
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
        self.client.set_registered_model_alias(version.model, alias, str(version.number))

    def tag(self, version: Version, **tags: str) -> None:
        """Set tags of a version."""
        for name, value in tags.items():
            self.client.set_model_version_tag(version.model, str(version.number), name, value)

    def check_artifacts(self) -> str:
        """Return where the experiment's artifacts are kept, or raise if that cannot be read."""
        experiment = self.client.get_experiment_by_name(self.names.experiment) or self.client.get_experiment("0")
        list_artifacts(experiment.artifact_location, tracking_uri=self.client.tracking_uri)
        return str(experiment.artifact_location)

    @contextmanager
    def files(self, version: Version) -> Iterator[Path]:
        """Yield a folder with the version's `model/`; from a server, a temporary copy."""
        stated = version.tags.get("format", "")
        check_format(int(stated) if stated.isdigit() else None, FORMAT, version.name)
        uri = self.client.get_model_version_download_uri(version.model, str(version.number))
        if urlsplit(uri).scheme == "file" or os.path.isabs(uri):  # noqa: PTH117
            stored = Path(url2pathname(urlsplit(uri).path) if uri.startswith("file:") else uri)
            yield local_path(self._workspace, stored) / "artifacts"
            return
        with TemporaryDirectory() as scratch:
            yield Path(download_artifacts(f"{uri}/artifacts", dst_path=scratch, tracking_uri=self.client.tracking_uri))

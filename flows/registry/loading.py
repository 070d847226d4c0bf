"""Finding the model that a user means."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import recover
from pcgflow.common.text import suggest
from pcgflow.corpora.tasks import BUILT_IN, DEFAULT_TASK, match_task
from pcgflow.flows.registry.aliases import aliased_digests, store_exists
from pcgflow.flows.workspace.environment import private_mlflow, tracking_server
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.flows.workspace.registry_names import PREFIX_PATTERN, RegistryNames
from pcgflow.models.classifier import Classifier, load_classifier, shipped_classifier

if TYPE_CHECKING:
    from pcgflow.flows.registry.versions import Registry, Version

ModelName = str | int | os.PathLike[str]
_OUR_ALIASES = ("champion", "challenger", "previous")
_ALIAS = re.compile(r"[\w-]+")
_SCHEME = "models:/"
_ADDRESS = re.compile(r"models:/(?P<prefix>[^/@]+)-(?P<task>\w+)[/@](?P<reference>[\w-]+)")


def model_name(model: ModelName | None) -> str | None:
    """Return a caller's model as the command line has it. A path stays a folder, even if it is called 3 or champion."""
    if isinstance(model, os.PathLike):
        return os.path.join(".", model)  # noqa: PTH118
    return None if model is None else str(model)


def find_classifier(task: str | None, model: str | None) -> Classifier:
    """Return the classifier that `task` and `model` name.

    `model` is a folder, an alias, a version, a `models:/` address or `shipped`. By default it is the champion, or
    without one the shipped model.
    """
    champions = champion_tasks() if model is None else []
    if model is None:
        champion = match_task(task, champions) if task else next(iter(champions), None)
        if champion:
            return _load_registered(champion, "champion")
    if model is None or model == "shipped":
        built_in = match_task(task or DEFAULT_TASK, BUILT_IN)
        if built_in is None:
            raise PcgflowError(f"There is no model for the task {task}; {suggest(str(task), [*BUILT_IN, *champions])}")
        return shipped_classifier(built_in)
    if is_registered(model):
        return _load_registered(task, model)
    classifier = load_classifier(Path(model), model)
    return classifier if task is None else classifier.for_task(task)


def champion_tasks() -> list[str]:
    """Return the tasks that have a champion, if there is a registry."""
    if not _has_registry():
        return []
    with private_mlflow():
        return list(aliased_digests(Workspace.of_registry(), "champion"))


def read_registry(names: RegistryNames | None = None) -> "Registry | None":
    """Return the registry for reading alone, or None if opening it would create it."""
    workspace = Workspace.of_registry()
    if not store_exists(workspace):
        return None
    from pcgflow.flows.registry.versions import Registry

    return Registry(workspace, names, read_only=True)


def _has_registry() -> bool:
    return bool(tracking_server() or Workspace.nearest())


def is_registered(model: str) -> bool:
    """Return whether `model` names a version in the registry, and not a folder."""
    if model.isdigit() or model in _OUR_ALIASES or model.startswith(_SCHEME):
        return True
    recover(Path(model))
    return bool(_ALIAS.fullmatch(model)) and model != "shipped" and not Path(model).exists() and _has_registry()


def find_version(task: str | None, model: str) -> tuple["Registry", "Version", str]:
    """Return the registry and the version that a `model` names there, and the alias or number that names it."""
    nothing = PcgflowError(f"No {task or 'trained'} model is registered; run `pcgflow run`, or name a model's folder.")
    if model.startswith(_SCHEME):
        address = _ADDRESS.fullmatch(model)
        if address is None or not re.fullmatch(PREFIX_PATTERN, address["prefix"]):
            raise PcgflowError(f"{model} names no model of pcgflow; write it as models:/pcgflow-abnormal@champion.")
        if task is not None and not match_task(task, [address["task"]]):
            raise PcgflowError(f"The model {model} is not for the task {task}; leave the task out.")
        registry = read_registry(RegistryNames(prefix=address["prefix"]))
        if registry is None:
            raise nothing
        return registry, registry.resolve(address["task"], address["reference"]), address["reference"]
    registry = read_registry()
    if registry is None:
        raise nothing
    candidates = registry.tasks() if task is None else [registry.task(task)]
    with_versions = [name for name in candidates if registry.versions(name)]
    if not with_versions:
        raise nothing
    chosen = next((name for name in with_versions if registry.aliased(name, model)), with_versions[0])
    return registry, registry.resolve(chosen, model), model


def _load_registered(task: str | None, model: str) -> Classifier:
    with private_mlflow():
        registry, version, _ = find_version(task, model)
        with registry.files(version) as folder:
            return load_classifier(folder / "model", version.name)

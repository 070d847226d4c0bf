"""Which model is meant? The commands, Python and the server all ask `find_models`."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import recover
from pcgflow.common.text import suggest
from pcgflow.corpora.tasks import BUILT_IN, match_task, nearest_built_in, task_key
from pcgflow.models.classifier import Classifier, load_classifier, shipped_classifier
from pcgflow.models.inference.bundle import model_folders
from pcgflow.models.inference.card import SHIPPED_FOLDER, read_card
from pcgflow.registry.aliases import OUR_ALIASES, read_registry, registry_state
from pcgflow.registry.champions import find_champions
from pcgflow.registry.result import SHORTEST_DIGEST, Version, find_task, find_version
from pcgflow.workspace.environment import private_mlflow, tracking_server
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.registry_names import PREFIX_PATTERN, RegistryNames
from pcgflow.workspace.trust import require_trusted

ModelName = str | int | os.PathLike[str]
"""A folder, an alias, a version, a digest, a `models:/` address or `shipped`."""
_ALIAS = re.compile(r"[\w-]+")
_SCHEME = "models:/"
_ADDRESS = re.compile(r"models:/(?P<prefix>[^/@]+)-(?P<task>\w+)[/@](?P<reference>[\w-]+)")


class ModelSource(NamedTuple):
    """The model of one task, not loaded yet."""

    task: str
    """The task's key."""
    origin: str | int
    """`shipped`, `folder`, the number of a registered version, or `deleted` for a champion that refuses to load."""
    load: Callable[[], Classifier]
    folder: Path | None = None
    version: Version | None = None


def find_models(task: str | None, model: ModelName | None, may_stand_in: bool = False) -> list[ModelSource]:
    """Return the model of each task that `model` names, the default task's first, or that of `task` alone.

    By default these are the champions, and the shipped models where there is none. With `may_stand_in`, a task that
    has no model gets a folder's only one, or by default that of the nearest built-in task.
    """
    if model is None or model == "shipped":
        champions = _champions() if model is None else []
        shipped = [name for name in BUILT_IN if name not in {source.task for source in champions}]
        sources = champions + [
            ModelSource(name, "shipped", partial(shipped_classifier, name), SHIPPED_FOLDER / name) for name in shipped
        ]
        stand_in = nearest_built_in(task_key(task)) if task else None
    elif not isinstance(model, os.PathLike) and _is_registered(str(model)):
        with private_mlflow():
            sources, stand_in = _registered(task, str(model)), None
    else:
        sources = _in_folder(model)
        stand_in = sources[0].task if len(sources) == 1 else None
    if task is None:
        return sources
    tasks = [source.task for source in sources]
    key = match_task(task, tasks) or (stand_in if may_stand_in else None)
    if key:
        return [sources[tasks.index(key)]]
    if model is None or model == "shipped":
        raise PcgflowError(f"There is no model for the task {task}; {suggest(task, tasks)}")
    remedy = "name one of them" if len(tasks) > 1 else "leave the task out"
    raise PcgflowError(f"The model {model} is for the task {', '.join(tasks)}, not {task}; {remedy}.")


def find_classifier(task: str | None, model: ModelName | None, may_stand_in: bool = False) -> Classifier:
    """Return the first of `find_models`, loaded. A folder of several tasks is one model."""
    first, *others = find_models(task, model, may_stand_in)
    if first.origin == "folder":
        return replace(first.load(), others=tuple(source.load() for source in others))
    return first.load()


def has_registry() -> bool:
    """Return whether there is a workspace or a tracking server to ask."""
    return bool(tracking_server() or Workspace.nearest())


def _is_registered(model: str) -> bool:
    if model.isdigit() or model in OUR_ALIASES or model.startswith(_SCHEME):
        return True
    recover(Path(model))
    return bool(_ALIAS.fullmatch(model)) and not Path(model).exists() and has_registry()


def _in_folder(model: ModelName) -> list[ModelSource]:
    """A path stays a folder, even if it is called 3 or champion, and its name shows that."""
    name = os.path.join(".", model) if isinstance(model, os.PathLike) else str(model)  # noqa: PTH118
    return [
        ModelSource(read_card(place).plan.task, "folder", partial(_load_folder, place, name), place)
        for place in model_folders(Path(name))
    ]


def _load_folder(folder: Path, name: str) -> Classifier:
    require_trusted(folder, name, Workspace.nearest())
    return load_classifier(folder, name)


def _champions() -> list[ModelSource]:
    if not has_registry():
        return []
    with private_mlflow():
        champions = find_champions(Workspace.of_registry())
    champions.warn()
    return [
        ModelSource(task, "deleted", partial(_refuse, found)) if isinstance(found, str) else _version(None, found)
        for task, found in champions.by_task.items()
    ]


def _refuse(sentence: str) -> Classifier:
    raise PcgflowError(sentence)


def _registered(task: str | None, reference: str) -> list[ModelSource]:
    """An alias may be one of several tasks. A number or an address means one model."""
    names = None
    if reference.startswith(_SCHEME):
        address = _ADDRESS.fullmatch(reference)
        if address is None or not re.fullmatch(PREFIX_PATTERN, address["prefix"]):
            raise PcgflowError(f"{reference} names no model of pcgflow; write it as models:/pcgflow-abnormal@champion.")
        names, task, reference = RegistryNames(prefix=address["prefix"]), address["task"], address["reference"]
    state = registry_state(Workspace.of_registry(), names)
    for key, loss in state.losses.items() if reference == "champion" else ():
        if loss.is_deleted and (task is None or match_task(task, [key])):
            raise PcgflowError(loss.sentence)
    by_task: dict[str, list[Version]] = {}
    for version in state.versions:
        by_task.setdefault(version.task, []).append(version)
    tasks = [key for key in by_task if task is None or key == find_task(task, by_task)]
    if not tasks:
        raise PcgflowError(f"No {task or 'trained'} model is registered; run `pcgflow run`, or name a model's folder.")
    is_number = reference == "latest" or (reference.isdigit() and len(reference) < SHORTEST_DIGEST)
    versions = [find_version(by_task[key], reference) for key in (tasks[:1] if is_number else tasks)]
    if not any(versions):
        raise PcgflowError(
            f"{by_task[tasks[0]][0].model} has no version or alias {reference}; `pcgflow models` lists them."
        )
    return [_version(names, version) for version in versions if version]


def _version(names: RegistryNames | None, version: Version) -> ModelSource:
    def load() -> Classifier:
        with private_mlflow():
            registry = read_registry(Workspace.of_registry(), names)
            assert registry is not None
            with registry.files(version) as folder:
                return load_classifier(folder / "model", version.name)

    return ModelSource(version.task, version.number, load, version=version)

"""Finding the model that a user means."""

from pathlib import Path

from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import suggest
from pcgflow.corpora.tasks import TASKS
from pcgflow.flows.registry.aliases import aliased_digests
from pcgflow.flows.workspace.environment import prepare_environment, tracking_server
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.inference.predictor import Predictor, load_predictor, shipped_predictor


def find_predictor(task: str | None, model: str | None) -> Predictor:
    """Return the predictor that `task` and `model` name.

    `model` is a folder, an alias, a version or `shipped`; by default the champion, or without one the shipped model.
    """
    if task is not None and task not in TASKS:
        raise PcgflowError(f"There is no task {task}; {suggest(task, TASKS)}")
    if model is None:
        has_registry = tracking_server() or Workspace.nearest()
        prepare_environment()
        champions = aliased_digests(Workspace.of_registry(), "champion") if has_registry else {}
        task = task or next(iter(champions), None)
        model = "champion" if task in champions else "shipped"
    if model == "shipped":
        return shipped_predictor(task or TASKS[0])
    if model.isdigit() or model in ("champion", "challenger", "previous"):
        return _load_registered(task, model)
    predictor = load_predictor(Path(model), model)
    actual = predictor.model.card.plan.task
    if task is not None and task != actual:
        raise PcgflowError(f"The model {model} is for the task {actual}, not {task}; leave the task out.")
    return predictor


def _load_registered(task: str | None, reference: str) -> Predictor:
    prepare_environment()
    from pcgflow.flows.registry.versions import Registry

    registry = Registry(Workspace.of_registry())
    candidates = TASKS if task is None else [task]
    registered_tasks = [name for name in candidates if registry.versions(name)]
    if not registered_tasks:
        raise PcgflowError(f"No {task or 'trained'} model is registered; run `pcgflow run`, or name a model's folder.")
    version = registry.resolve(registered_tasks[0], reference)
    with registry.files(version) as folder:
        return load_predictor(folder / "model", version.name)

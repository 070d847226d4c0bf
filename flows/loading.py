"""Finding the model that a user means."""

from pathlib import Path

from pcgflow.corpora.errors import PcgflowError
from pcgflow.corpora.settings import TASKS
from pcgflow.corpora.text import suggest
from pcgflow.flows.workspace import Workspace, prepare_environment
from pcgflow.models.prediction import Predictor, load_predictor


def find_predictor(task: str | None, model: str | None) -> Predictor:
    """`model` is a folder, an alias or a version; by default the champion, or before any the challenger."""
    if task is not None and task not in TASKS:
        raise PcgflowError(f"There is no task {task}; {suggest(task, TASKS)}")
    if model is not None and not (model.isdigit() or model in ("champion", "challenger", "previous")):
        predictor = load_predictor(Path(model), model)
        if task not in (None, actual := predictor.model.card.plan.task):
            raise PcgflowError(f"The model {model} is for the task {actual}, not {task}; leave the task out.")
        return predictor
    prepare_environment()
    from pcgflow.flows.registry import Registry

    registry = Registry(Workspace.of_registry())
    known = [name for name in TASKS if task in (None, name) and registry.versions(name)]
    if not known:
        raise PcgflowError(f"No {task or 'trained'} model is registered; run `pcgflow run`, or name a model's folder.")
    version = registry.resolve(
        known[0], model or ("champion" if registry.aliased(known[0], "champion") else "challenger")
    )
    with registry.files(version) as folder:
        never_promoted = model is None and "champion" not in version.aliases
        return load_predictor(folder / "model", version.name + ", not promoted" * never_promoted)

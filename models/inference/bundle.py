"""A folder with the models of several tasks: `tasks.json`, and an ordinary model's folder for each."""

import json
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

from pcgflow.common.files import check_format, recover, write_json
from pcgflow.models.inference.card import damaged
from pcgflow.models.inference.model import Model

INDEX = "tasks.json"
FORMAT = 1


def save_models(models: Sequence[Model], folder: Path, earlier: Mapping[str, Path] | None = None) -> list[Path]:
    """Write one model as `folder` itself, or several inside it, and return the folder of each.

    `earlier` has saved models by task. Those of other tasks are copied, and all keep their order.
    """
    by_task: dict[str, Path | Model] = {**(earlier or {}), **{model.card.plan.task: model for model in models}}
    places = {task: folder / task if len(by_task) > 1 else folder for task in by_task}
    for task, model in by_task.items():
        if isinstance(model, Path):
            shutil.copytree(model, places[task])
        else:
            model.save(places[task])
    if len(by_task) > 1:
        write_json(folder / INDEX, {"format": FORMAT, "tasks": list(by_task)})
    return [places[model.card.plan.task] for model in models]


def model_folders(folder: Path) -> list[Path]:
    """Return the folder of each task's model in what `save_models` wrote."""
    recover(folder)
    if not (folder / INDEX).is_file():
        return [folder]
    try:
        stored = json.loads((folder / INDEX).read_bytes())
        check_format(stored.get("format"), FORMAT, f"The model {folder}")
        first, *others = (folder / Path(name).name for name in stored["tasks"])
    except (ValueError, KeyError, TypeError, AttributeError):
        raise damaged(folder) from None
    return [first, *others]

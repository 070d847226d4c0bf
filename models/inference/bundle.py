"""A folder with the models of several tasks: `tasks.json`, and an ordinary model's folder for each."""

import json
from collections.abc import Sequence
from pathlib import Path

from pcgflow.common.files import check_format, recover, write_json
from pcgflow.models.inference.card import damaged
from pcgflow.models.inference.model import Model

INDEX = "tasks.json"
FORMAT = 1


def save_models(models: Sequence[Model], folder: Path) -> list[Path]:
    """Write one model as `folder` itself, or several inside it, and return the folder of each."""
    places = [folder / model.card.plan.task for model in models] if len(models) > 1 else [folder]
    for model, place in zip(models, places, strict=True):
        model.save(place)
    if len(models) > 1:
        write_json(folder / INDEX, {"format": FORMAT, "tasks": [place.name for place in places]})
    return places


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

"""model.json: everything about a saved model but its weights."""

import json
from pathlib import Path

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import check_format
from pcgflow.common.hashing import digest, file_digest
from pcgflow.common.settings import Settings
from pcgflow.models.params import Plan

FORMAT = 1


class Card(Settings):
    format: int = FORMAT
    plan: Plan
    threshold: float
    calibration: tuple[float, float] | None = None
    """The slope and offset that are applied to a recording's logit."""
    simulated: bool
    corpora: list[str]
    data_digest: str
    examples_seen: int
    history: list[dict[str, float]]


def damaged(folder: Path) -> PcgflowError:
    return PcgflowError(f"The model {folder} is damaged; restore it with `dvc checkout`, or train it again.")


def read_card(folder: Path) -> Card:
    try:
        stored = json.loads((folder / "model.json").read_text(encoding="utf-8"))
        check_format(stored.get("format"), FORMAT, f"The model {folder}")
        return Card.model_validate(stored)
    except (FileNotFoundError, NotADirectoryError):
        raise PcgflowError(f"{folder} is not a model; name a folder such as data/models/abnormal/psd_cnn.") from None
    except (ValueError, AttributeError):
        raise damaged(folder) from None


def model_digest(folder: Path) -> str:
    return digest({file.name: file_digest(file) for file in folder.iterdir() if not file.name.startswith(".")})

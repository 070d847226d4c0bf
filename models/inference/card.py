"""model.json: everything about a saved model but its weights."""

import json
from pathlib import Path
from typing import Any

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import check_format, write_json
from pcgflow.common.hashing import digest, file_digest
from pcgflow.common.settings import Settings, Share
from pcgflow.corpora.tasks import nearest_built_in
from pcgflow.features.params import FRONT_END_REVISION, FeatureCode
from pcgflow.models.params import Plan

FORMAT = 5
"""Format 4 has no heads for chest sites and no `files`, and 3 no feature functions. The lowest that fits is written."""
_SINCE_FORMAT_5: dict[str, Any] = {
    "site_correlation": True,
    "site_fallback": True,
    "plan": {"recipe": {"per_person", "search", "files"}},
}
CODE = "code.json"
SHIPPED_FOLDER = Path(__file__).parents[1] / "weights"


class Card(Settings):
    """How a model was trained, and how its logits become an answer."""

    format: int = FORMAT
    plan: Plan
    threshold: float
    calibration: tuple[float, float] | None = None
    """The slope and offset that are applied to a recording's logit."""
    site_calibrations: dict[str, tuple[float, float]] = {}  # noqa: RUF012
    """Those that replace it at some chest sites, in a model that `adapt` made before there were heads for them."""
    site_correlation: Share | None = None
    """Only for a model with heads for chest sites: how alike a person's sites are. See `patient_probability`."""
    site_fallback: tuple[float, float] | None = None
    """In such a model, the slope and offset that put the logits of any other site on the scale of those with a head."""
    simulated: bool
    corpora: list[str]
    data_digest: str
    examples_seen: int
    history: list[dict[str, float]]

    def calibration_at(self, site: str) -> tuple[float, float] | None:
        """Return the calibration for a recording from a `chest_site`."""
        return self.site_calibrations.get(site, self.calibration)


def damaged(folder: Path) -> PcgflowError:
    """Return the error for a model whose files cannot be read."""
    return PcgflowError(f"The model {folder} is damaged; restore it with `dvc checkout`, or train it again.")


def read_card(folder: Path) -> Card:
    """Return the card of a saved model, of any format up to the current one."""
    try:
        stored = json.loads((folder / "model.json").read_text(encoding="utf-8"))
        check_format(stored.get("format"), FORMAT, f"The model {folder}")
        if stored["format"] == 1:
            _add_first_revisions(stored["plan"])
        newest = max(front_end["revision"] for front_end in stored["plan"]["front_ends"].values())
        if newest > FRONT_END_REVISION:
            raise PcgflowError(f"The model {folder} needs revision {newest} of its front end; upgrade pcgflow.")
        return _with_code(Card.model_validate(stored), folder)
    except (FileNotFoundError, NotADirectoryError):
        raise PcgflowError(f"{folder} is not a model; name a folder such as data/models/abnormal/psd_cnn.") from None
    except (ValueError, AttributeError, KeyError, TypeError):
        raise damaged(folder) from None


def _with_code(card: Card, folder: Path) -> Card:
    """Reading the code of its feature functions does not run it."""
    if not card.plan.functions:
        return card
    if not (folder / CODE).is_file():
        raise damaged(folder)
    front_ends = dict(card.plan.front_ends)
    stored = json.loads((folder / CODE).read_bytes())
    for name in (name for name, front_end in card.plan.stores if front_end.is_custom):
        front_ends[name] = front_ends[name].with_code(FeatureCode.model_validate(stored[name]))
    return card.model_copy(update={"plan": card.plan.model_copy(update={"front_ends": front_ends})})


def write_card(folder: Path, card: Card) -> None:
    """Write model.json, and beside it the code of the model's feature functions if it has any."""
    code = {name: each.code.model_dump(exclude_defaults=True) for name, each in card.plan.stores if each.code}
    stored = card.model_dump(mode="json") | {"format": FORMAT}
    newer = card.model_dump(include=_SINCE_FORMAT_5, exclude_defaults=True)
    if not card.plan.files and newer == {"plan": {"recipe": {}}}:
        stored = card.model_dump(mode="json", exclude=_SINCE_FORMAT_5) | {"format": 4 if code else 3}
    write_json(folder / "model.json", stored)
    if code:
        write_json(folder / CODE, code)


def _add_first_revisions(plan: dict[str, Any]) -> None:
    """Format 1 names no revisions, as there was only one of everything."""
    plan["revision"] = 1
    for front_end in plan["front_ends"].values():
        front_end["revision"] = 1


def model_digest(folder: Path) -> str:
    """Return a hash of a saved model's files."""
    return digest({file.name: file_digest(file) for file in folder.iterdir() if not file.name.startswith(".")})


def start_folder(plan: Plan, home: Path) -> Path | None:
    """Return the folder of the model that a plan starts from, if any. A relative path starts at `home`."""
    start = plan.recipe.start_from
    if start is None:
        return None
    folder = SHIPPED_FOLDER / nearest_built_in(plan.task) if start == "shipped" else home / Path(start).expanduser()
    if not (folder / "model.json").is_file():
        raise PcgflowError(
            f"architectures.{plan.architecture}.start_from is {start}, which is not a model's folder; "
            "name one, or `shipped`."
        )
    return folder

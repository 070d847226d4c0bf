"""The dvc.yaml and params.yaml that come with pcgflow, and a workspace's record of which ones it started from."""

import json
from pathlib import Path

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import check_format, write_json
from pcgflow.workspace import params

TEMPLATE = Path(__file__).with_name("template")
LOCK = "pcgflow.lock"
FORMAT = 1

Texts = dict[str, str]
"""The text of params.yaml and of dvc.yaml, by their names."""


def current_templates() -> Texts:
    """Return the files that a new workspace gets."""
    return _read(TEMPLATE, TEMPLATE)


def _read(params_folder: Path, stages_folder: Path) -> Texts:
    # Under its own name, DVC would take the template for a second pipeline of any project that holds the package.
    files = {"params.yaml": params_folder / "params.yaml", "dvc.yaml": stages_folder / "stages.yaml"}
    return {name: file.read_text(encoding="utf-8") for name, file in files.items()}


def write_lock(folder: Path) -> None:
    """Record that the workspace has taken in the current templates."""
    lines = {name: text.splitlines() for name, text in current_templates().items()}
    write_json(folder / LOCK, {"format": FORMAT, "params_format": params.FORMAT, "templates": lines})


def base_templates(folder: Path, params_format: int) -> Texts:
    """Return the templates that a workspace last took in. Whatever differs from them is its user's.

    Without a record that fits its params.yaml, they are taken to be those that came with that format. Formats 1
    to 4 came with the same dvc.yaml.
    """
    if (folder / LOCK).exists():
        try:
            lock = json.loads((folder / LOCK).read_text(encoding="utf-8"))
            check_format(lock.get("format"), FORMAT, LOCK)
            if lock["params_format"] == params_format:
                return {name: "\n".join(lock["templates"][name]) + "\n" for name in ("params.yaml", "dvc.yaml")}
        except (ValueError, KeyError, TypeError, AttributeError):
            raise PcgflowError(f"{folder / LOCK} is damaged; restore it from git, or delete it.") from None
    earlier = TEMPLATE / f"format{params_format}"
    return _read(earlier, TEMPLATE / "format1") if earlier.is_dir() else current_templates()

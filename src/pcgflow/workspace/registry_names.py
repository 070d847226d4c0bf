"""The names that a workspace has in MLflow: the `registry` section of params.yaml."""

import os
import re
from collections.abc import Iterable
from typing import Annotated

from pydantic import Field, ValidationError

from pcgflow.common.errors import PcgflowError
from pcgflow.common.settings import Settings
from pcgflow.corpora.tasks import BUILT_IN, KEY_PATTERN
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.yaml_text import parse_yaml, read_text

PREFIX_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,99}$"
_VARIABLES = {"experiment": "PCGFLOW_EXPERIMENT", "prefix": "PCGFLOW_MODEL_PREFIX"}
_SECTION = re.compile(r"""^["']?registry["']?\s*:.*(\n([ \t#}].*)?)*""", re.MULTILINE)


class RegistryNames(Settings):
    """Two teams that share a server differ in both."""

    experiment: Annotated[str, Field(min_length=1, max_length=250)] = "pcgflow"
    """MLflow's experiment. `PCGFLOW_EXPERIMENT` overrides it."""
    prefix: Annotated[str, Field(pattern=PREFIX_PATTERN)] = "pcgflow"
    """The registered models are called `<prefix>-<task>`. `PCGFLOW_MODEL_PREFIX` overrides it."""

    def model(self, task: str) -> str:
        """Return the name of a task's registered model."""
        return f"{self.prefix}-{task}"

    def tasks(self, models: Iterable[str]) -> list[str]:
        """Return the tasks of those registered models that have our prefix, the built-in ones first."""
        start = self.model("")
        tasks = [name.removeprefix(start) for name in models if name.startswith(start)]
        ours = [task for task in tasks if re.fullmatch(KEY_PATTERN, task)]
        return sorted(ours, key=task_order)


def task_order(task: str) -> tuple[bool, str]:
    """Return the key by which tasks are sorted. The first of a registry's tasks is the default one."""
    return task not in BUILT_IN, task


def registry_names(workspace: Workspace) -> RegistryNames:
    """Return the names, from the environment or else from params.yaml.

    Only their section is read, so that a mistake elsewhere in the file stops no prediction and no rollback.
    """
    section = _SECTION.search(read_text(workspace.params)) if workspace.params.exists() else None
    stated = parse_yaml(section[0], "The registry section of params.yaml")["registry"] if section else None
    overrides = {name: os.environ[variable] for name, variable in _VARIABLES.items() if os.environ.get(variable)}
    try:
        return RegistryNames.model_validate({**(stated or {}), **overrides})
    except (ValidationError, TypeError):
        raise PcgflowError(
            "The registry needs an experiment's name, and a prefix of letters, digits, dots and dashes; "
            f"mend `registry` in params.yaml, or {' and '.join(_VARIABLES.values())}."
        ) from None

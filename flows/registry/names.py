"""The names that pcgflow uses in MLflow."""

import re
from collections.abc import Iterable

from pcgflow.corpora.tasks import BUILT_IN, KEY_PATTERN

EXPERIMENT = "pcgflow"
ANCHOR = "anchor"
"""The tag of a champion that names the strongest of the champions before it, if one was ahead of it."""


def registered_name(task: str) -> str:
    """Return the name of a task's registered model."""
    return f"pcgflow-{task}"


def registered_tasks(names: Iterable[str]) -> dict[str, str]:
    """Return the names of registered models that are ours, by their task. The built-in tasks come first."""
    prefix = registered_name("")
    tasks = [name.removeprefix(prefix) for name in names if name.startswith(prefix)]
    ours = sorted((task for task in tasks if re.fullmatch(KEY_PATTERN, task)), key=lambda t: (t not in BUILT_IN, t))
    return {task: registered_name(task) for task in ours}

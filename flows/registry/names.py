"""The names that pcgflow uses in MLflow."""

EXPERIMENT = "pcgflow"
ANCHOR = "anchor"
"""The tag of a champion that names the strongest of the champions before it, if one was ahead of it."""


def registered_name(task: str) -> str:
    """Return the name of a task's registered model."""
    return f"pcgflow-{task}"

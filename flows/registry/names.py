"""The names that pcgflow uses in MLflow."""

EXPERIMENT = "pcgflow"


def registered_name(task: str) -> str:
    return f"pcgflow-{task}"

"""The Prefect flows: one for each stage of dvc.yaml, and `retrain`, which runs them all."""

import importlib
from typing import Any


def __getattr__(name: str) -> Any:
    """Loads `retrain` on first use, since Prefect reads its settings when it is imported."""
    if name not in ("Retraining", "retrain"):
        raise AttributeError(f"module 'pcgflow.flows' has no attribute {name!r}")
    return getattr(importlib.import_module("pcgflow.flows.retraining"), name)

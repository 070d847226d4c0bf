"""Heart-sound segmentation and classification. A research tool, not a medical device."""

import importlib
import os
from typing import TYPE_CHECKING, Any

# onnxruntime reads this once, when it is first imported. No call turns its telemetry off afterwards.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

__version__ = "0.3.0"
_MODULES = {
    "api.classifier": ["Classifier"],
    "api.dataset": ["Recordings", "load_recordings"],
    "api.promotion": ["promote", "rollback"],
    "api.recording": ["Segmentation", "measure", "predict", "predict_patient", "segment"],
    "api.study": ["adapt", "evaluate"],
    "api.tracing": ["trace"],
    "api.workspace": ["init"],
    "common.errors": ["PcgflowError"],
    "evaluation.own.results": ["Adaptation", "Evaluation"],
    "models.inference.result": ["PatientPrediction", "Prediction"],
    "models.measuring.result": ["Measurement"],
    "registry.result": ["Decision"],
}
__all__ = [
    "Adaptation", "Classifier", "Decision", "Evaluation", "Measurement", "PatientPrediction", "PcgflowError",
    "Prediction", "Recordings", "Segmentation",
    "adapt", "evaluate", "init", "load_recordings", "measure", "predict", "predict_patient", "promote", "rollback",
    "segment", "trace",
]  # fmt: skip

if TYPE_CHECKING:
    from pcgflow.api.classifier import Classifier
    from pcgflow.api.dataset import Recordings, load_recordings
    from pcgflow.api.promotion import promote, rollback
    from pcgflow.api.recording import Segmentation, measure, predict, predict_patient, segment
    from pcgflow.api.study import adapt, evaluate
    from pcgflow.api.tracing import trace
    from pcgflow.api.workspace import init
    from pcgflow.common.errors import PcgflowError
    from pcgflow.evaluation.own.results import Adaptation, Evaluation
    from pcgflow.models.inference.result import PatientPrediction, Prediction
    from pcgflow.models.measuring.result import Measurement
    from pcgflow.registry.result import Decision


def __getattr__(name: str) -> Any:
    """Loads the API on first use, so that the command line starts without NumPy."""
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"pcgflow.{module}"), name)
    raise AttributeError(f"module 'pcgflow' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

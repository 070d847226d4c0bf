"""Heart-sound segmentation and classification. A research tool, not a medical device."""

import importlib
import os
from typing import TYPE_CHECKING, Any

# onnxruntime reads this once, when it is first imported. No call turns its telemetry off afterwards.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

__version__ = "0.2.0"
__all__ = [
    "Adaptation", "Classifier", "Evaluation", "Measurement", "PatientPrediction", "PcgflowError", "Prediction",
    "Recordings", "Segmentation",
    "adapt", "evaluate", "init", "load_recordings", "measure", "predict", "predict_patient", "segment",
]  # fmt: skip
_MODULES = {
    **dict.fromkeys(["Adaptation", "Evaluation", "adapt", "evaluate"], "pcgflow._own"),
    "init": "pcgflow._init",
    **dict.fromkeys(["Recordings", "load_recordings"], "pcgflow._recordings"),
}

if TYPE_CHECKING:
    from pcgflow._api import Segmentation, measure, predict, predict_patient, segment
    from pcgflow._init import init
    from pcgflow._own import adapt, evaluate
    from pcgflow._recordings import Recordings, load_recordings
    from pcgflow.common.errors import PcgflowError
    from pcgflow.evaluation.own.results import Adaptation, Evaluation
    from pcgflow.models.classifier import Classifier
    from pcgflow.models.inference.result import PatientPrediction, Prediction
    from pcgflow.models.measuring.result import Measurement


def __getattr__(name: str) -> Any:
    """Loads the API on first use, so that the command line starts without NumPy."""
    if name not in __all__:
        raise AttributeError(f"module 'pcgflow' has no attribute {name!r}")
    return getattr(importlib.import_module(_MODULES.get(name, "pcgflow._api")), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

"""Heart-sound segmentation and classification. A research tool, not a medical device."""

from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
__all__ = ["PatientPrediction", "PcgflowError", "Prediction", "Segmentation", "predict", "predict_patient", "segment"]

if TYPE_CHECKING:
    from pcgflow._api import Segmentation, predict, predict_patient, segment
    from pcgflow.common.errors import PcgflowError
    from pcgflow.models.inference.result import PatientPrediction, Prediction


def __getattr__(name: str) -> Any:
    """Loads the API on first use, so that the command line starts without NumPy."""
    if name not in __all__:
        raise AttributeError(f"module 'pcgflow' has no attribute {name!r}")
    from pcgflow import _api

    return getattr(_api, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

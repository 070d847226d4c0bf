"""The entry point of registered models.

The script that is stored with every registered version imports `load_predictor` from here, so this module, that
name and the classifier's `of_row`, `of_file` and `failure` must stay.
"""

from pcgflow.models.classifier import load_classifier as load_predictor

__all__ = ["load_predictor"]

"""The `evaluate` and `promote` sections of params.yaml."""

from typing import Annotated, Literal

from pydantic import Field

from pcgflow.common.settings import Seed, Settings, Share

Resamples = Annotated[int, Field(ge=100, le=1_000_000)]


class EvaluateParams(Settings):
    seed: Seed = 0
    resamples: Resamples = 1000


class PromoteParams(Settings):
    mode: Literal["auto", "approve"] = "auto"
    min_sensitivity: Share = 0.6
    min_specificity: Share = 0.6
    confidence: Annotated[float, Field(ge=0.5, lt=1)] = 0.9
    """The share of paired resamples in which the challenger must be ahead."""
    max_macc_loss: Share = 0.02
    resamples: Resamples = 2000
    seed: Seed = 0

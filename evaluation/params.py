"""The `evaluate` and `promote` sections of params.yaml."""

from typing import Annotated, Literal

from pydantic import Field

from pcgflow.common.settings import Seed, Settings, Share
from pcgflow.corpora.params import TaskKey
from pcgflow.corpora.tasks import BUILT_IN

Resamples = Annotated[int, Field(ge=100, le=1_000_000)]
DEFAULT_UNHEARD = ["pascal-b"]


class EvaluateParams(Settings):
    """Where models are judged, and how much evidence that takes."""

    seed: Seed = 0
    resamples: Resamples = 1000
    """Of people, for the intervals."""
    unheard: dict[TaskKey, list[str]] = dict.fromkeys(BUILT_IN, DEFAULT_UNHEARD)
    """Per task, the sources that no candidate may train on."""
    min_people: Annotated[int, Field(ge=2)] = 5
    """Fewer people of either class are too few to tell."""
    folds: Annotated[int, Field(ge=2, le=20)] = 3
    """For own people who are too few for a split."""
    folds_below: Annotated[int, Field(ge=2)] = 20
    """Own people are judged in folds while their val or test split has fewer than this of a class."""
    max_public_loss: Share = 0.15
    """How much AUROC a model may lose on the public sources that do not decide."""
    by: list[str] = Field(default_factory=list)
    """The user's columns that the report divides by."""
    prevalence: Annotated[float, Field(gt=0, lt=1)] | None = None
    """That of PPV and NPV in the report; by default the sample's."""

    def external_sources(self, task: str) -> list[str]:
        """Return the sources that are kept external for a task."""
        return self.unheard.get(task, DEFAULT_UNHEARD)


class PromoteParams(Settings):
    """What a challenger must show at the gate."""

    mode: Literal["auto", "approve"] = "auto"
    """With `approve` the gate decides, and a person runs `pcgflow promote`."""
    min_sensitivity: Share = 0.6
    """A trained model must reach this."""
    min_specificity: Share = 0.6
    """And this."""
    confidence: Annotated[float, Field(ge=0.5, lt=1)] = 0.9
    """The share of paired resamples in which the challenger must be ahead; with few people, somewhat more."""
    max_macc_loss: Share = 0.02
    """How much MAcc it may lose against the champion."""
    margin: Share = 0.02
    """The loss of AUROC that still counts as no worse."""
    resamples: Resamples = 2000
    """Of people, paired."""
    seed: Seed = 0

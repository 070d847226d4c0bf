"""The `train` and `architectures` sections of params.yaml."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pcgflow.corpora.settings import Name, Seed, Settings, Share, Task
from pcgflow.features.params import Cut, FrontEnd

Positive = Annotated[int, Field(ge=1, strict=True)]


class Budget(Settings):
    """How long to train: a number of examples, or of passes over the training examples."""

    examples: Positive | None = None
    epochs: Positive | None = None
    checks: Positive | None = None
    """How often the validation loss is measured: by default every epoch, or ten times."""
    patience: Positive | None = None
    """Stop after this many checks without a lower validation loss."""

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        if (self.examples is None) == (self.epochs is None):
            raise ValueError("should give either examples or epochs")
        return self

    def total(self, available: int) -> int:
        return self.examples or (self.epochs or 1) * available


class Recipe(Settings):
    """What an architecture reads, and how it is trained and its chunks combined."""

    stores: Annotated[list[Name], Field(min_length=1)]
    cut: Cut
    balance: Literal["none", "weights", "batches", "sources"] = "weights"
    batch_size: Annotated[int, Field(ge=2, le=65536)] = 32
    learning_rate: Annotated[float, Field(gt=0, le=1)] = 1e-3
    decay: Annotated[float, Field(ge=0)] = 0
    """Keras's: the rate at a step is `learning_rate / (1 + decay * step)`."""
    schedule: Literal["constant", "cosine"] = "constant"
    weight_decay: Annotated[float, Field(ge=0)] = 0
    keep: Literal["best", "last"] = "best"
    combine: Literal["mean", "vote"] = "mean"
    unsure_below: Share = 0


class ArchitectureParams(Recipe):
    budgets: Annotated[dict[Name, Budget], Field(min_length=1)]


class ModelChoice(Settings):
    task: Task
    architecture: Name


class RunParams(Settings):
    seed: Seed = 0
    device: Annotated[str, Field(pattern=r"^(auto|cpu|mps|cuda(:\d+)?)$")] = "auto"
    precision: Literal["auto", "float32"] = "auto"
    budget: Name = "cpu"


class TrainParams(RunParams):
    models: Annotated[dict[str, ModelChoice], Field(min_length=1)]

    @model_validator(mode="after")
    def _named_for_their_content(self) -> Self:
        for name, choice in self.models.items():
            if name != f"{choice.task}-{choice.architecture}":
                raise ValueError(f"models.{name} should be named {choice.task}-{choice.architecture}")
        return self


class Plan(Settings):
    """All that defines one training, given the recordings."""

    task: Task
    architecture: Name
    recipe: Recipe
    front_ends: dict[Name, FrontEnd]
    budget_name: Name
    budget: Budget
    seed: Seed

    @property
    def stores(self) -> list[tuple[str, FrontEnd]]:
        return [(name, self.front_ends[name]) for name in self.recipe.stores]

    @property
    def shapes(self) -> list[tuple[int, int]]:
        return [front_end.shape(self.recipe.cut.seconds) for _, front_end in self.stores]

    @property
    def needs_segmenter(self) -> bool:
        return self.recipe.cut.by == "cycles" or any(f.frames == "beat_statistics" for f in self.front_ends.values())

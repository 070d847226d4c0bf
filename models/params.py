"""The `train` and `architectures` sections of params.yaml."""

import math
from functools import reduce
from operator import getitem
from typing import Annotated, Any, Literal, Self

from pydantic import Field, JsonValue, model_validator

from pcgflow.common.settings import Name, Seed, Settings, Share
from pcgflow.common.user_code import SPEC_PATTERN
from pcgflow.corpora.params import TaskKey
from pcgflow.corpora.tasks import BUILT_IN
from pcgflow.features.params import CYCLES, Cut, FrontEnd
from pcgflow.models.architectures.catalog import CUSTOM, Architecture, find_architecture
from pcgflow.models.search_space import Range, Search, Setting

Positive = Annotated[int, Field(ge=1, strict=True)]
Members = Annotated[int, Field(ge=1, le=32, strict=True)]


DEVICE_PATTERN = r"^(auto|cpu|mps|cuda(:\d+)?)$"


class Budget(Settings):
    """How long to train: a number of examples, or of passes over the training examples."""

    examples: Positive | None = None
    """How many to train on. The scikit-learn models fit once on so many."""
    epochs: Positive | None = None
    """In place of `examples`."""
    checks: Positive | None = None
    """How often the validation loss is measured: by default every epoch, or ten times."""
    patience: Positive | None = None
    """Stop after this many checks without a lower validation loss."""
    members: Members = 1
    """The `seeds` under this budget, for a recipe that names none."""

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        if (self.examples is None) == (self.epochs is None):
            raise ValueError("should give either examples or epochs")
        return self

    @property
    def check_count(self) -> int:
        """How many checks a training has that runs to its end, if it has as many steps."""
        return self.checks or self.epochs or 10

    def total(self, available: int) -> int:
        """Return the number of examples to train on, where one epoch has `available`."""
        return self.examples or (self.epochs or 1) * available


class Augment(Settings):
    """How log-mel examples are varied in training."""

    seconds: Annotated[float, Field(ge=0.2)]
    """The length of the crop that is taken from each chunk."""
    stretch: Annotated[float, Field(ge=1, le=3)] = 1
    """The most that a crop is sped up or slowed down."""
    stethoscopes: bool = False
    """Whether crops get random responses, ringing and noise gates."""
    noise: bool = False
    """Whether they get random noise."""
    codecs: bool = False
    """Whether a quarter of the examples get a copy with a codec's errors, which must get the same logit."""
    murmurs: Annotated[float, Field(ge=0, le=0.5)] = 0
    """The share of examples that get a generated murmur."""
    moved_murmurs: Annotated[float, Field(ge=0, le=0.5)] = 0
    """The share that get another example's systolic murmur in their diastole."""
    rumbles: Annotated[float, Field(ge=0, le=0.5)] = 0
    """The share that get a faint, low diastolic murmur."""
    rhythms: bool = False
    """Whether diastole is warped apart from systole, at times irregularly."""
    bells: Share = 0
    """The share that are heard through a steep low-pass, as in bell mode. As many get a dull stethoscope."""
    rooms: Share = 0
    """The share with a voice, lungs or noise behind them. Above 0, half of each batch also gets a noisier copy."""
    generated_hearts: Annotated[float, Field(ge=0, le=0.5)] = 0
    """The share that are replaced by a generated heart. A third as many are replaced by a sound without a heart."""

    def keeping_labels(self) -> Self:
        """Return it without the generated murmurs and hearts, which change an example's label."""
        return self.model_copy(update=dict.fromkeys(["murmurs", "moved_murmurs", "rumbles", "generated_hearts"], 0.0))


def with_current_names(recipe: dict[str, Any]) -> dict[str, Any]:
    """Return a recipe in today's words: format 1 of params.yaml and of model.json has `teacher`."""
    renamed = dict(recipe)
    if "teacher" in renamed:
        renamed["auxiliary_target"] = renamed.pop("teacher")
    return renamed


class Recipe(Settings):
    """What an architecture reads, and how it is trained and its chunks combined."""

    like: Name | None = None
    """For a variant, the recipe that it comes from."""
    network: Annotated[str, Field(pattern=SPEC_PATTERN)] | None = None
    """A custom `torch.nn.Module`, as `file.py:Class` in the workspace or `module:Class`."""
    options: dict[str, JsonValue] = Field(default_factory=dict)
    """The keyword arguments of that class."""
    files: list[str] = Field(default_factory=list)
    """The files or folders in the workspace that it reads when it is built, such as an encoder's weights."""
    stores: Annotated[list[Name], Field(min_length=1)]
    """The network's inputs, from `featurize.stores`."""
    auxiliary_target: Name | None = None
    """A store of phases that the network learns to find. It is read in training only."""
    cut: Cut
    start_from: Annotated[str, Field(min_length=1)] | None = None
    """`shipped`, or the folder of a saved model with the same layers and front ends."""
    train_layers: Literal["all", "head", "linear"] = "all"
    """`head` leaves the rest of the start as it is. `linear` fits a logistic regression to pcgnet's features."""
    per_person: bool = True
    """Where own labels belong to people and chest sites are known, a pcgnet with `start_from` gets a head for each
    site, and its loss is on a person's mean logit."""
    augment: Augment | None = None
    borrow_murmurs: bool = False
    """Whether `abnormal` also trains on the recordings that have only a murmur label."""
    murmur_sources: list[str] = Field(default_factory=list)
    """Sources whose positives have a murmur by their diagnosis. `murmur` also trains on those."""
    balance: Literal["none", "weights", "batches", "sources"] = "weights"
    """Class weights; half of each class in `batches`; or half of each class within each of the `sources`."""
    own_share: Annotated[float, Field(gt=0, lt=1)] | None = None
    """With `balance: sources`, the least share of each class's examples that comes from own recordings."""
    batch_size: Annotated[int, Field(ge=2, le=65536)] = 32
    """Examples in a step."""
    learning_rate: Annotated[float, Field(gt=0, le=1)] = 1e-3
    """Adam's."""
    decay: Annotated[float, Field(ge=0)] = 0
    """Keras's: the rate at a step is `learning_rate / (1 + decay * step)`."""
    schedule: Literal["constant", "cosine"] = "constant"
    """`cosine` has a warm-up."""
    weight_decay: Annotated[float, Field(ge=0)] = 0
    """AdamW's."""
    keep: Literal["best", "last"] = "best"
    """`best` is the weights of the lowest class-balanced validation loss."""
    combine: Literal["mean", "vote"] = "mean"
    """Of a recording's chunks. `vote` breaks ties by the mean."""
    calibrate: bool = False
    """Platt's scaling on `val` with equal classes, and a threshold of 0.5. Otherwise the threshold has the best
    MAcc."""
    sensitivity: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The share of positive people that the threshold is to find, in place of the best MAcc."""
    min_specificity: dict[TaskKey, Annotated[float, Field(gt=0, lt=1)]] = Field(default_factory=dict)
    """By task. The threshold is raised until so many of the normals in `val` lie under it."""
    refit_norms: bool = False
    """Whether the batch norms' statistics are taken again after training, without dropout."""
    unsure_below: Share = 0
    """Answer `unsure` when Megalmani's grade is lower; the paper has 0.25."""
    search: Search | None = None

    @model_validator(mode="before")
    @classmethod
    def _renamed(cls, given: Any) -> Any:
        return with_current_names(given) if isinstance(given, dict) else given

    def layers(self, name: str, revision: int | None) -> Architecture:
        """Return what the recipe of this name trains, from the table of architectures."""
        return CUSTOM if self.network else find_architecture(self.like or name, revision)

    @property
    def training_stores(self) -> list[str]:
        """The stores of the inputs, then that of the auxiliary target."""
        return [*self.stores, self.auxiliary_target] if self.auxiliary_target else self.stores

    def with_setting(self, setting: Setting) -> Self:
        """Return the recipe with these values of its `search` in place of its own."""
        values = self.model_dump()
        for name, value in setting.items():
            *parents, last = name.split(".")
            section = values
            for parent in parents:
                section = section.get(parent) if isinstance(section, dict) else None  # type: ignore[assignment]
            if not isinstance(section, dict):
                raise ValueError(f"the recipe has no section {'.'.join(parents)} that could hold {last}")
            section[last] = value
        return self.model_validate(values)

    def count_values(self, name: str) -> float:
        """Return how many values its search can give a parameter: infinitely many, if they are fractions."""
        assert self.search
        values = self.search.space[name]
        if not isinstance(values, Range):
            return len(values)
        low = reduce(getitem, name.split("."), self.with_setting(next(self.search.extremes(1))).model_dump())
        return values.high - low + 1 if isinstance(low, int) and isinstance(values.high, int) else math.inf

    @property
    def trials(self) -> int:
        """How many settings its search tries; one without a search."""
        if not self.search:
            return 1
        return int(min(self.search.trials, math.prod(map(self.count_values, self.search.space))))

    def for_task(self, task: str) -> Self:
        """Return the recipe as it trains on a task. An added murmur is a positive for the built-in tasks only."""
        if not self.augment or task in BUILT_IN:
            return self
        return self.model_copy(update={"augment": self.augment.keeping_labels()})


class ArchitectureParams(Recipe):
    """An entry of `architectures`."""

    revision: Positive | None = None
    """By default the newest."""
    seeds: Members | None = None
    """So many networks are trained apart, each with the whole budget. The model averages their logits, and the
    leaderboard also gives their mean AUROC and its spread."""
    budgets: Annotated[dict[Name, Budget], Field(min_length=1)]

    def budget_for(self, name: str) -> tuple[str, Budget]:
        """Return the budget of this name, or if it lacks one that of `cpu`, or else its first; and the name."""
        name = next(each for each in (name, "cpu", *self.budgets) if each in self.budgets)
        budget = self.budgets[name]
        return name, budget.model_copy(update={"members": self.seeds or budget.members})


class ModelChoice(Settings):
    """An entry of `train.models`."""

    task: TaskKey
    """Its key. The entry's name must be `<task>-<architecture>`."""
    architecture: Name
    """An entry of `architectures`."""


class TrainParams(Settings):
    """Which models are trained, for how long and on what device."""

    seed: Seed = 0
    device: Annotated[str, Field(pattern=DEVICE_PATTERN)] = "auto"
    """`auto`, `cpu`, `mps`, `cuda` or `cuda:N`. `auto` takes the first of CUDA, MPS and the CPU that works."""
    precision: Literal["auto", "float32"] = "auto"
    """`auto` uses bfloat16 or float16 where the hardware gains from it. Prediction is always in float32."""
    threads: Annotated[int, Field(ge=1, le=1024)] = 1
    """Of each training. A result depends on this, and not on how many trainings run at once."""
    jobs: Literal["auto"] | Positive = "auto"
    """Trainings at once. `auto` runs as many as the cards' memory, the cores and the memory allow."""
    budget: Name = "cpu"
    """`cpu`, `paper` (at most the published epochs, meant for a GPU), `demo`, `few`, or a name that you add. A
    recipe that lacks it takes its `cpu` budget, or else its first."""
    sensitivity: Annotated[float, Field(gt=0, lt=1)] | None = None
    """For every recipe that names none of its own."""
    models: Annotated[dict[str, ModelChoice], Field(min_length=1)]

    @model_validator(mode="after")
    def _named_for_their_content(self) -> Self:
        for name, choice in self.models.items():
            if name != f"{choice.task}-{choice.architecture}":
                raise ValueError(f"models.{name} should be named {choice.task}-{choice.architecture}")
        return self

    @property
    def tasks(self) -> list[str]:
        """The tasks that some model is trained for."""
        return sorted({choice.task for choice in self.models.values()})


class Plan(Settings):
    """All that defines one training, given the recordings."""

    task: TaskKey
    task_name: str | None = None
    """Where it differs from its key."""
    architecture: Name
    revision: Positive
    recipe: Recipe
    front_ends: dict[Name, FrontEnd]
    budget_name: Name
    budget: Budget
    seed: Seed

    @property
    def layers(self) -> Architecture:
        """Its entry in the table of architectures."""
        return self.recipe.layers(self.architecture, self.revision)

    @property
    def name(self) -> str:
        """Its entry in `train.models`."""
        return f"{self.task}-{self.architecture}"

    @property
    def label(self) -> str:
        """The task's name, which is also the answer for the positives."""
        return self.task_name or self.task

    @property
    def stores(self) -> list[tuple[str, FrontEnd]]:
        """The name and front end of each input."""
        return [(name, self.front_ends[name]) for name in self.recipe.stores]

    @property
    def shapes(self) -> list[tuple[int, int]]:
        """The frames and the values per frame of each input."""
        return [front_end.shape(self.recipe.cut.seconds) for _, front_end in self.stores]

    @property
    def needs_segmenter(self) -> bool:
        """Whether a prediction needs the segmenter."""
        return self.recipe.cut.by == "cycles" or any(front_end.needs_segmenter for _, front_end in self.stores)

    @property
    def functions(self) -> list[str]:
        """The user's feature functions that its inputs come from."""
        return [front_end.frames for _, front_end in self.stores if front_end.is_custom]

    @property
    def user_code(self) -> list[str]:
        """Its feature functions and its custom network, as params.yaml names them."""
        return [*self.functions, *filter(None, [self.recipe.network])]

    @property
    def files(self) -> list[str]:
        """The files and folders that this code reads, as params.yaml names them."""
        return [*(name for _, front_end in self.stores for name in front_end.files), *self.recipe.files]

    @property
    def stores_read(self) -> list[str]:
        """The stores that a training reads."""
        stores = self.recipe.training_stores
        return [*stores, CYCLES] if self.needs_segmenter else stores

    def with_setting(self, setting: Setting) -> "Plan":
        """Return the plan of one trial of its search."""
        return self.model_copy(update={"recipe": self.recipe.with_setting(setting).for_task(self.task)})

    def extremes(self) -> list["Plan"]:
        """Return the plan at each listed value and each range's end of its search, or without one the plan itself."""
        return list(map(self.with_setting, self.recipe.search.extremes(1))) if self.recipe.search else [self]

    def with_examples(self, examples: int | None) -> "Plan":
        """Return the plan with a budget of so many examples, if a number is given."""
        if not examples:
            return self
        budget = self.budget.model_copy(update={"examples": examples, "epochs": None})
        return self.model_copy(update={"budget": budget, "budget_name": "custom"})

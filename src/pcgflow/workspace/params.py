"""Reading params.yaml, and naming whatever is wrong in it."""

from copy import deepcopy
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Self, get_args

import pydantic
from pydantic import Field

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import check_format
from pcgflow.common.settings import Name, Settings
from pcgflow.common.text import some_of, suggest
from pcgflow.corpora.params import CorporaParams, IndexParams
from pcgflow.corpora.tasks import BUILT_IN, match_task
from pcgflow.evaluation.board_file import BASELINE, SHIPPED
from pcgflow.evaluation.params import EvaluateParams, PromoteParams
from pcgflow.features.params import FeaturizeParams, SegmentParams
from pcgflow.models.architectures.catalog import ARCHITECTURES
from pcgflow.models.params import ArchitectureParams, Plan, Recipe, TrainParams
from pcgflow.workspace.recipes import expand_defaults, expand_variants
from pcgflow.workspace.registry_names import RegistryNames
from pcgflow.workspace.yaml_text import parse_yaml, read_text

FORMAT = 4
"""Each format only adds to the one before, so the earlier ones are read as they are."""


class RetentionParams(Settings):
    """What `pcgflow clean` keeps, and how much room a run needs."""

    on_schedule: bool = False
    """Whether each scheduled run cleans."""
    days: Annotated[float, Field(ge=0, le=36500)] = 30
    """Versions, runs, checkpoints and logs that are younger stay."""
    versions: Annotated[int, Field(ge=0)] = 5
    """So many of each task's newest versions stay, however old."""
    min_free_gb: Annotated[float, Field(ge=0)] = 0.05
    """Beyond what the run is expected to write."""


class Params(Settings):
    """All of params.yaml, with the shared defaults written out."""

    format: int
    """The version of this file's format."""
    corpora: CorporaParams
    index: IndexParams
    segment: SegmentParams
    featurize: FeaturizeParams
    train: TrainParams
    evaluate: EvaluateParams
    promote: PromoteParams = PromoteParams()
    registry: RegistryNames = RegistryNames()
    retention: RetentionParams = RetentionParams()
    architectures: dict[Name, ArchitectureParams]
    extra: dict[Any, Any] | None = None
    """Anything, for the stages that you add to dvc.yaml. pcgflow neither reads nor changes it."""

    @pydantic.model_validator(mode="after")
    def _sections_agree(self) -> Self:
        for name, architecture in self.architectures.items():
            self._check_architecture(name, architecture)
        for name, choice in self.train.models.items():
            if choice.task not in self.corpora.task_names:
                remedy = suggest(choice.task, self.corpora.task_names)
                raise ValueError(f"train.models.{name}.task is in neither corpora.own.task nor more_tasks; {remedy}")
            try:
                self.plan(choice.task, choice.architecture)
            except PcgflowError as error:
                raise ValueError(f"train.models.{name}: {error}") from None
        return self

    def _check_architecture(self, name: str, architecture: ArchitectureParams) -> None:
        where = f"architectures.{name}"
        built_in = architecture.like or name
        if name in (SHIPPED, BASELINE):
            raise ValueError(f"{where} has the name of a row that every leaderboard has; choose another")
        if built_in not in ARCHITECTURES and not architecture.network:
            remedy = suggest(built_in, ARCHITECTURES).removesuffix(".")
            raise ValueError(f"{where} is unknown, and has no `like` or `network` to say what it is; {remedy}")
        if architecture.options and not architecture.network:
            raise ValueError(f"{where}.options are for the constructor of a `network`, which it lacks")
        revisions = 1 if architecture.network else len(ARCHITECTURES[built_in])
        if (architecture.revision or 1) > revisions:
            raise ValueError(f"{where}.revision should be at most {revisions}")
        layers = architecture.layers(name, architecture.revision)
        smallest = layers.smallest * (len(architecture.stores) if architecture.network else 1)
        stores = self.featurize.stores
        if len(architecture.stores) != len(smallest):
            raise ValueError(f"{where}.stores should name {len(smallest)} of featurize.stores")
        for store, (frames, width) in zip(architecture.stores, smallest, strict=True):
            if store not in stores:
                raise ValueError(
                    f"{where}.stores names {store}, which featurize.stores lacks; {suggest(store, stores)}"
                )
            shape = stores[store].shape(architecture.cut.seconds)
            if shape[0] < frames:
                raise ValueError(
                    f"{where}.cut.seconds gives {max(0, shape[0])} frames of {store}, and the layers need {frames}"
                )
            if shape[1] < width and not stores[store].is_custom:
                raise ValueError(f"{where}.stores: {store} has {shape[1]} values a frame, and the layers need {width}")
        if not any(stores[store].frame_hz for store in architecture.stores):
            raise ValueError(f"{where}.stores should name a store with frames over time")
        if architecture.train_layers != "all" and not architecture.start_from:
            raise ValueError(f"{where}.train_layers is {architecture.train_layers}, which needs a model in start_from")
        if architecture.train_layers == "linear" and not layers.has_features:
            raise ValueError(f"{where}.train_layers is linear, which needs pcgnet from revision 2 on")
        if architecture.own_share and architecture.balance != "sources":
            raise ValueError(f"{where}.own_share needs `balance: sources`")
        if any(budget.members > 1 for budget in architecture.budgets.values()) and not layers.has_graph:
            raise ValueError(f"{where} takes no members; pcgnet and custom networks do")
        if (architecture.augment or architecture.auxiliary_target) and layers.is_classic:
            raise ValueError(f"{where} is fitted at once, and takes no auxiliary_target or augment")
        self._check_augmentation(name, architecture, layers.takes_phases)

    def _check_augmentation(self, name: str, architecture: ArchitectureParams, takes_phases: bool) -> None:
        where = f"architectures.{name}"
        stores = self.featurize.stores
        first = stores[architecture.stores[0]]
        augment = architecture.augment
        is_log_mel = len(architecture.stores) == 1 and first.frames == "logmel"
        if (takes_phases or augment or architecture.auxiliary_target) and not is_log_mel:
            needs = "pcgnet reads" if takes_phases else "augment and auxiliary_target work on"
            raise ValueError(f"{where}.stores should name a store of logmel frames, which {needs}")
        if architecture.auxiliary_target:
            target = stores.get(architecture.auxiliary_target)
            if not target or (target.frames, target.frame_hz) != ("phase", first.frame_hz):
                raise ValueError(
                    f"{where}.auxiliary_target should name a store of phase frames, {first.frame_hz:g} a second"
                )
        if augment and not 0 < first.shape(augment.seconds)[0] < first.shape(architecture.cut.seconds)[0]:
            raise ValueError(f"{where}.augment.seconds should hold a frame, and be less than cut.seconds")
        if augment and augment.murmurs and not architecture.auxiliary_target:
            raise ValueError(f"{where}.augment.murmurs needs an auxiliary_target, which says where a murmur goes")

    def task(self, name: str) -> str:
        """Return the key of the task that a user means by `name`."""
        names = self.corpora.task_names
        key = match_task(name, names)
        if key is None:
            raise PcgflowError(f"There is no task {name}; {suggest(name, names.values())}")
        return key

    def plan(self, task: str, name: str, budget: str | None = None) -> Plan:
        """Return the plan of training an architecture on a task, by default with `train.budget`."""
        if name not in self.architectures:
            raise PcgflowError(f"architectures.{name} is not in params.yaml; {suggest(name, self.architectures)}")
        architecture = self.architectures[name]
        budget = budget or self.train.budget
        if budget not in architecture.budgets:
            raise PcgflowError(
                f"train.budget is {budget}, which architectures.{name}.budgets lacks; "
                f"{suggest(budget, architecture.budgets)}"
            )
        task_name = self.corpora.task_names.get(task)
        recipe = Recipe(**architecture.model_dump(exclude={"budgets", "revision"}))
        recipe = recipe.model_copy(update={"sensitivity": recipe.sensitivity or self.train.sensitivity})
        # An added murmur makes its example positive for the built-in tasks only.
        if recipe.augment and task not in BUILT_IN:
            augment = recipe.augment.model_copy(
                update=dict.fromkeys(["murmurs", "moved_murmurs", "rumbles", "generated_hearts"], 0)
            )
            recipe = recipe.model_copy(update={"augment": augment})
        return Plan(
            task=task,
            task_name=None if task_name == task else task_name,
            architecture=name,
            revision=architecture.revision or (1 if recipe.network else len(ARCHITECTURES[recipe.like or name])),
            recipe=recipe,
            front_ends={store: self.featurize.stores[store] for store in architecture.training_stores},
            budget_name=budget,
            budget=architecture.budgets[budget],
            seed=self.train.seed,
        )

    def plans(self) -> dict[str, Plan]:
        """Return the plan of each entry of `train.models`."""
        return {name: self.plan(choice.task, choice.architecture) for name, choice in self.train.models.items()}


def load_params(path: Path) -> Params:
    """Read and check a params.yaml. Whatever is wrong in it is named in a `PcgflowError`."""
    return check_params(deepcopy(_parsed(read_text(path), path.name)), path.name)


_parsed = lru_cache(maxsize=1)(parse_yaml)
"""A stage reads the file several times, and parsing is nearly all that this costs."""


def check_params(content: Any, name: str) -> Params:
    """Return the parameters in the parsed content of the file `name`."""
    if not isinstance(content, dict) or not isinstance(content.get("format"), int):
        raise PcgflowError(f"{name} does not say `format: {FORMAT}`; compare it with one from `pcgflow init DIR`.")
    check_format(content["format"], FORMAT, name)
    try:
        return Params.model_validate(expand_variants(expand_defaults(content)))
    except pydantic.ValidationError as error:
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        explained = list(dict.fromkeys(_explain(problem) for problem in problems))
        raise PcgflowError(f"Mend {name}: {some_of(explained, 3)}") from None


def _explain(problem: Any) -> str:
    """One of pydantic's errors in the words of params.yaml."""
    *parents, last = problem["loc"] or ("",)
    where = ".".join(map(str, problem["loc"]))
    if problem["type"] == "extra_forbidden":
        return f"{where} is not a parameter; {suggest(str(last), _section(parents).model_fields)}"
    if problem["type"] == "missing":
        return f"{where} is missing"
    if problem["type"] == "value_error":
        return f"{where}: {problem['ctx']['error']}".removeprefix(": ")
    return f"{where} is {problem['input']!r}, but {problem['msg'].removeprefix('Input ')}"


def _section(path: list[Any]) -> Any:
    kind: Any = Params
    for name in path:
        if kind is CorporaParams and name not in kind.model_fields:
            name = "own"
        kind = kind.model_fields[name].annotation if hasattr(kind, "model_fields") else get_args(kind)[-1]
    return kind

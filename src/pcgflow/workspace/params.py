"""Reading params.yaml, and naming whatever is wrong in it."""

from copy import deepcopy
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Self

import pydantic
from pydantic import Field

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import check_format
from pcgflow.common.settings import Name, Settings
from pcgflow.common.text import some_of, suggest
from pcgflow.corpora.params import CorporaParams, IndexParams
from pcgflow.corpora.tasks import match_task
from pcgflow.evaluation.params import EvaluateParams, PromoteParams
from pcgflow.features.params import FeaturizeParams, SegmentParams
from pcgflow.models.architectures.catalog import ARCHITECTURES
from pcgflow.models.params import ArchitectureParams, Plan, Recipe, TrainParams
from pcgflow.workspace.param_errors import explain_errors
from pcgflow.workspace.recipe_checks import check_recipe
from pcgflow.workspace.recipes import expand_defaults, expand_variants
from pcgflow.workspace.registry_names import RegistryNames
from pcgflow.workspace.typing_slips import find_slips
from pcgflow.workspace.yaml_text import parse_yaml, read_text

FORMAT = 5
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
            check_recipe(name, architecture, self.featurize.stores)
        for name, choice in self.train.models.items():
            if choice.task not in self.corpora.task_names:
                remedy = suggest(choice.task, self.corpora.task_names)
                raise ValueError(f"train.models.{name}.task is in neither corpora.own.task nor more_tasks; {remedy}")
            try:
                self.plan(choice.task, choice.architecture)
            except PcgflowError as error:
                raise ValueError(f"train.models.{name}: {error}") from None
        return self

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
        known = {"demo", "few", "cpu", "paper"}.union(*(each.budgets for each in self.architectures.values()))
        if budget not in known:
            raise PcgflowError(f"No recipe has the budget {budget}; {suggest(budget, sorted(known))}")
        budget_name, amount = architecture.budget_for(budget)
        task_name = self.corpora.task_names.get(task)
        recipe = Recipe(**architecture.model_dump(include=set(Recipe.model_fields))).for_task(task)
        recipe = recipe.model_copy(update={"sensitivity": recipe.sensitivity or self.train.sensitivity})
        return Plan(
            task=task,
            task_name=None if task_name == task else task_name,
            architecture=name,
            revision=architecture.revision or (1 if recipe.network else len(ARCHITECTURES[recipe.like or name])),
            recipe=recipe,
            front_ends={store: self.featurize.stores[store] for store in architecture.training_stores},
            budget_name=budget_name,
            budget=amount,
            seed=self.train.seed,
        )

    def plans(self) -> dict[str, Plan]:
        """Return the plan of each entry of `train.models`."""
        return {name: self.plan(choice.task, choice.architecture) for name, choice in self.train.models.items()}


def load_params(path: Path) -> Params:
    """Read and check a params.yaml. Whatever is wrong in it is named in a `PcgflowError`."""
    content = deepcopy(_parsed(read_text(path), path.name))
    if slips := list(find_slips(content)):
        raise PcgflowError(f"Mend {path.name}: {some_of(slips, 3)}.")
    return check_params(content, path.name)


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
        raise PcgflowError(f"Mend {name}: {explain_errors(error, Params)}") from None

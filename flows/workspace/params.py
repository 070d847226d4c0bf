"""Reading params.yaml, and naming whatever is wrong in it."""

from pathlib import Path
from typing import Any, Self, get_args

import pydantic
from ruamel.yaml import YAML, YAMLError

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import check_format
from pcgflow.common.settings import Name, Settings
from pcgflow.common.text import some_of, suggest
from pcgflow.corpora.params import CorporaParams, IndexParams
from pcgflow.corpora.tasks import Task
from pcgflow.evaluation.params import EvaluateParams, PromoteParams
from pcgflow.features.params import FeaturizeParams, SegmentParams
from pcgflow.models.architectures.catalog import ARCHITECTURES
from pcgflow.models.params import ArchitectureParams, Plan, Recipe, TrainParams

FORMAT = 1


class Params(Settings):
    format: int
    corpora: CorporaParams
    index: IndexParams
    segment: SegmentParams
    featurize: FeaturizeParams
    train: TrainParams
    evaluate: EvaluateParams
    promote: PromoteParams = PromoteParams()
    architectures: dict[Name, ArchitectureParams]

    @pydantic.model_validator(mode="after")
    def _sections_agree(self) -> Self:
        for name, architecture in self.architectures.items():
            self._check_architecture(name, architecture)
        for name, choice in self.train.models.items():
            try:
                self.plan(choice.task, choice.architecture)
            except PcgflowError as error:
                raise ValueError(f"train.models.{name}: {error}") from None
        return self

    def _check_architecture(self, name: str, architecture: ArchitectureParams) -> None:
        where = f"architectures.{name}"
        if name not in ARCHITECTURES:
            raise ValueError(f"{where} is unknown; {suggest(name, ARCHITECTURES)}")
        smallest, stores = ARCHITECTURES[name].smallest, self.featurize.stores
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
            if shape[1] < width:
                raise ValueError(f"{where}.stores: {store} has {shape[1]} values a frame, and the layers need {width}")
        if not any(stores[store].frame_hz for store in architecture.stores):
            raise ValueError(f"{where}.stores should name a store with frames over time")
        self._check_teaching(name, architecture)

    def _check_teaching(self, name: str, architecture: ArchitectureParams) -> None:
        where, stores = f"architectures.{name}", self.featurize.stores
        heard, augment = stores[architecture.stores[0]], architecture.augment
        if not ARCHITECTURES[name].taught:
            ensembles = any(budget.members > 1 for budget in architecture.budgets.values())
            if architecture.auxiliary_target or augment or ensembles:
                raise ValueError(f"{where} takes no auxiliary_target, augment or members; pcgnet does")
        elif heard.frames != "logmel":
            raise ValueError(f"{where}.stores should name a store of logmel frames")
        if architecture.auxiliary_target:
            teacher = stores.get(architecture.auxiliary_target)
            if not teacher or (teacher.frames, teacher.frame_hz) != ("phase", heard.frame_hz):
                raise ValueError(
                    f"{where}.auxiliary_target should name a store of phase frames, {heard.frame_hz:g} a second"
                )
        if augment and not 0 < heard.shape(augment.seconds)[0] < heard.shape(architecture.cut.seconds)[0]:
            raise ValueError(f"{where}.augment.seconds should hold a frame, and be less than cut.seconds")
        if augment and augment.murmurs and not architecture.auxiliary_target:
            raise ValueError(f"{where}.augment.murmurs needs an auxiliary_target, which says where a murmur goes")

    def plan(self, task: Task, name: str, budget: str | None = None) -> Plan:
        if name not in self.architectures:
            raise PcgflowError(f"architectures.{name} is not in params.yaml; {suggest(name, self.architectures)}")
        architecture, budget = self.architectures[name], budget or self.train.budget
        if budget not in architecture.budgets:
            raise PcgflowError(
                f"train.budget is {budget}, which architectures.{name}.budgets lacks; "
                f"{suggest(budget, architecture.budgets)}"
            )
        return Plan(
            task=task,
            architecture=name,
            recipe=Recipe(**architecture.model_dump(exclude={"budgets"})),
            front_ends={store: self.featurize.stores[store] for store in architecture.training_stores},
            budget_name=budget,
            budget=architecture.budgets[budget],
            seed=self.train.seed,
        )

    def plans(self) -> dict[str, Plan]:
        return {name: self.plan(choice.task, choice.architecture) for name, choice in self.train.models.items()}


def load_params(path: Path) -> Params:
    try:
        # YAML 1.2, as DVC reads it: 1e-3 is a number.
        content = YAML(typ="safe").load(path.read_text(encoding="utf-8-sig"))
    except FileNotFoundError:
        raise PcgflowError(f"{path} is missing; make a workspace with `pcgflow init DIR`.") from None
    except (YAMLError, UnicodeError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f" at line {mark.line + 1}" if mark else ""
        raise PcgflowError(f"{path.name} is not valid YAML{place}: {getattr(error, 'problem', error)}.") from None
    if not isinstance(content, dict) or not isinstance(content.get("format"), int):
        raise PcgflowError(f"{path.name} does not say `format: {FORMAT}`; compare it with one from `pcgflow init DIR`.")
    check_format(content["format"], FORMAT, path.name)
    try:
        return Params.model_validate(content)
    except pydantic.ValidationError as error:
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise PcgflowError(f"Mend {path.name}: {some_of([_explain(problem) for problem in problems], 3)}") from None


def _explain(problem: Any) -> str:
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
        kind = kind.model_fields[name].annotation if hasattr(kind, "model_fields") else get_args(kind)[-1]
    return kind

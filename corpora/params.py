"""The `corpora` and `index` sections of params.yaml."""

import codecs
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, ConfigDict, Field, field_validator, model_validator

from pcgflow.common.errors import PcgflowError
from pcgflow.common.settings import Seed, Settings, Share
from pcgflow.corpora.tasks import BUILT_IN, DEFAULT_TASK, KEY_PATTERN, task_key, task_name

CorpusName = Literal["physionet2016", "pascal", "michigan", "circor", "simulated", "own"]
CORPORA: tuple[CorpusName, ...] = get_args(CorpusName)
"""Of two corpora that hold the same audio, the earlier one here keeps it."""


class PublicParams(Settings):
    """A public corpus is read from the copy at `path`, or downloaded if there is none."""

    path: str | None = None
    """A copy on disk, in the publisher's layout. Without one, the corpus is downloaded."""


class SimulatedParams(Settings):
    """The simulated corpus has this many patients, drawn from this seed."""

    patients: Annotated[int, Field(ge=30, le=1_000_000)] = 120
    """Each has about two recordings."""
    seed: Seed = 0


def _checked_name(text: str) -> str:
    try:
        return task_name(text)
    except PcgflowError as error:
        raise ValueError(str(error)) from None


TaskName = Annotated[str, AfterValidator(_checked_name)]
TaskKey = Annotated[str, Field(pattern=KEY_PATTERN)]


WordList = str | Iterable[str]
"""A list, or one text with commas."""


def listed(words: WordList) -> list[str]:
    """Return the words that a caller gave, without the spaces around them."""
    parts = words.split(",") if isinstance(words, str) else map(str, words)
    return [word.strip() for word in parts if word.strip()]


class Words(Settings):
    """The label words, or the yes/no columns, that mean positive or healthy for a task, and those to leave out."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    ill: list[str] = Field(default_factory=list)
    """The label words, or yes/no columns, that mean positive."""
    healthy: list[str] = Field(default_factory=list)
    """Those that mean healthy."""
    skip: list[str] = Field(default_factory=list)
    """Those whose recordings are left out."""

    @classmethod
    def of(cls, ill: WordList, healthy: WordList, skip: WordList) -> "Words":
        """Return the words that a caller gave."""
        return Words(ill=listed(ill), healthy=listed(healthy), skip=listed(skip))


class OwnParams(Words):
    """A team's recordings lie under `path`. Its words, and labels such as yes, no, 1 and 0, answer `task`."""

    path: str = "data/own"
    """The folder of recordings. It is only read."""
    task: TaskName = DEFAULT_TASK
    """`abnormal`, `murmur`, a yes/no column or a label word."""
    encoding: str | None = None
    """Of the label table. By default it is detected."""
    table: str | None = None
    """The label table, as a path from the folder. By default it is the one that names the audio."""
    more_tasks: dict[TaskName, Words] = Field(default_factory=dict)
    """Further tasks by name. Each needs a line in `train.models`."""

    def folder(self, home: Path) -> Path:
        """Return where the recordings lie. A relative `path` starts at `home`."""
        return home / Path(self.path).expanduser()

    @property
    def task_names(self) -> dict[str, str]:
        """The name of every task by its key: the built-in ones, then the team's."""
        return {task_key(name): name for name in (*BUILT_IN, self.task, *self.more_tasks)}

    @model_validator(mode="after")
    def _tasks_differ(self) -> Self:
        keys = [task_key(name).casefold() for name in (self.task, *self.more_tasks)]
        if len(set(keys)) < len(keys):
            raise ValueError("task and more_tasks should name each task once, whatever its letter case")
        return self

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if not name:
            return name
        try:
            return codecs.lookup(name).name
        except LookupError:
            raise ValueError("should be an encoding such as cp1252 or gb18030") from None


class CorporaParams(Settings):
    """These parameters say which corpora are used, and where each comes from."""

    use: Annotated[list[CorpusName], Field(min_length=1)]
    """The corpora of the pipeline."""
    physionet2016: PublicParams = PublicParams()
    pascal: PublicParams = PublicParams()
    michigan: PublicParams = PublicParams()
    circor: PublicParams = PublicParams()
    simulated: SimulatedParams = SimulatedParams()
    own: OwnParams = OwnParams()

    @field_validator("use")
    @classmethod
    def _each_once(cls, names: list[CorpusName]) -> list[CorpusName]:
        if len(set(names)) < len(names):
            raise ValueError("should name each corpus once")
        return names


class IndexParams(Settings):
    """These parameters set the splits, and the share of a corpus that may be unreadable."""

    seed: Seed = 0
    """Changing this, `val` or `test` moves recordings between splits. Adding data does not."""
    val: Annotated[float, Field(gt=0, lt=1)] = 0.15
    """The share of the people who choose thresholds and rank models."""
    test: Annotated[float, Field(gt=0, lt=1)] = 0.15
    """The share of those who are kept for the report and the gate."""
    max_unreadable: Share = 0.1
    """A corpus with a larger share of unreadable files is an error."""

    @model_validator(mode="after")
    def _leaves_training_data(self) -> Self:
        if self.val + self.test >= 1:
            raise ValueError("val and test should add up to less than 1")
        return self

    @property
    def shares(self) -> dict[str, float]:
        """Return the share of the recordings that each split should get."""
        return {"train": 1 - self.val - self.test, "val": self.val, "test": self.test}

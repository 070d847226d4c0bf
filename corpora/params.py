"""The `corpora` and `index` sections of params.yaml."""

import codecs
import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, ConfigDict, Field, field_validator, model_validator

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import visible_files
from pcgflow.common.settings import NAME_PATTERN, Name, Seed, Settings, Share
from pcgflow.common.text import suggest
from pcgflow.corpora.names import BUILT_IN_CORPORA, is_own
from pcgflow.corpora.tasks import BUILT_IN, DEFAULT_TASK, KEY_PATTERN, task_key, task_name

Role = Literal["file", "label", "patient", "source", "site", "split"]
NamedColumns = Mapping[str, str]
"""The column that the user has named for each of some roles. An empty name says that the table has none."""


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


def named_columns(columns: Mapping[str, object] | None) -> dict[str, str]:
    """Return the columns that a caller gave by their roles."""
    for role in columns or ():
        if role not in get_args(Role):
            raise PcgflowError(f"A column cannot have the role {role}; {suggest(str(role), get_args(Role))}")
    return {role: "" if name is None else str(name).strip() for role, name in (columns or {}).items()}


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
    columns: dict[Role, str] = Field(default_factory=dict)
    """The column of `file`, `label`, `patient`, `source`, `site` or `split`, in place of the guess; `""` for none."""
    more_tasks: dict[TaskName, Words] = Field(default_factory=dict)
    """Further tasks by name. Each needs a line in `train.models`."""
    same_patients_as: Name | None = None
    """Another folder in which an ID means the same person. Without it, each folder has its own people."""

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

    @field_validator("path", mode="before")
    @classmethod
    def _one_folder(cls, path: Any) -> Any:
        if isinstance(path, list):
            raise ValueError("should be one folder; give each further one a name in corpora and in corpora.use")
        return path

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
    """These parameters say which corpora are used, and where each comes from. Any other name is one more folder."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, OwnParams] = Field(init=False)

    use: Annotated[list[str], Field(min_length=1)]
    """The corpora of the pipeline. Any name but those below is one more folder, with a section like `own`."""
    physionet2016: PublicParams = PublicParams()
    pascal: PublicParams = PublicParams()
    michigan: PublicParams = PublicParams()
    circor: PublicParams = PublicParams()
    simulated: SimulatedParams = SimulatedParams()
    own: OwnParams = OwnParams()

    @model_validator(mode="before")
    @classmethod
    def _further_folders(cls, given: Any) -> Any:
        """They have the tasks of `own` unless they name theirs. Words and columns are never shared."""
        if not isinstance(given, dict):
            return given
        own = given["own"] if isinstance(given.get("own"), dict) else {}
        more = own["more_tasks"] if isinstance(own.get("more_tasks"), dict) else {}
        tasks = {"task": own.get("task", DEFAULT_TASK), "more_tasks": {name: {} for name in more}}
        used = given["use"] if isinstance(given.get("use"), list) else []
        further = {str(name): section for name, section in given.items() if name not in cls.model_fields}
        for name, section in further.items():
            if name not in used and difflib.get_close_matches(name, cls.model_fields, cutoff=0.8):
                raise ValueError(f"{name} is not a parameter; {suggest(name, cls.model_fields)}")
            if not re.match(NAME_PATTERN, name):
                raise ValueError(f"a folder cannot be called {name}; use small letters, digits and underscores")
            if not isinstance(section, dict) or "path" not in section:
                raise ValueError(f"{name} is no built-in corpus, so it should be a folder, as in {name}: {{path: DIR}}")
        return given | {name: section if "task" in section else tasks | section for name, section in further.items()}

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        if len(set(self.use)) < len(self.use):
            raise ValueError("use should name each corpus once")
        known = [*BUILT_IN_CORPORA, *self.folders]
        for name in self.use:
            if name not in known:
                raise ValueError(f"use names {name}, which has no section here; {suggest(name, known)}")
        for name, folder in self.folders.items():
            other = self.folders.get(folder.same_patients_as or "")
            if folder.same_patients_as and (other is None or other.same_patients_as):
                raise ValueError(f"{name}.same_patients_as should name another folder, which itself names none")
        paths = [Path(folder.path) for folder in self.used_folders.values()]
        if len(set(paths)) < len(paths):
            raise ValueError("each folder should have a path of its own")
        keys = self.task_names
        if len({key.casefold() for key in keys}) < len(keys):
            raise ValueError("the folders should spell each task alike")
        return self

    @property
    def folders(self) -> dict[str, OwnParams]:
        """The team's folders by name, also those that are not in `use`."""
        return {"own": self.own, **self.__pydantic_extra__}

    @property
    def used_folders(self) -> dict[str, OwnParams]:
        """Those of the team's folders that are in `use`."""
        return {name: self.folders[name] for name in self.use if is_own(name)}

    @property
    def task_names(self) -> dict[str, str]:
        """The name of every task of any folder, by its key."""
        return {key: name for folder in self.folders.values() for key, name in folder.task_names.items()}

    def own_folder(self, name: str, home: Path) -> "OwnFolder":
        """Return one of the team's folders. Relative paths start at `home`."""
        path = self.folders[name].folder(home)
        others = [other.folder(home).resolve() for other in self.folders.values()]
        inside = [other for other in others if path.resolve() in other.parents]
        return OwnFolder(name, self.folders[name], path, [path / other.relative_to(path.resolve()) for other in inside])


@dataclass(frozen=True)
class OwnFolder:
    """One of the team's folders in a workspace."""

    name: str
    params: OwnParams
    path: Path
    nested: Sequence[Path] = ()
    """The other folders that lie inside it. Their files are not its own."""

    @property
    def id_scope(self) -> str:
        """The folder within which its patients' IDs are unique."""
        return self.params.same_patients_as or self.name

    @property
    def table(self) -> Path | None:
        """The label table, if the parameters name one."""
        return self.path / Path(self.params.table).expanduser() if self.params.table else None

    def files(self) -> list[Path]:
        """Return its visible files, or none if it is not there."""
        return visible_files(self.path, self.nested) if self.path.is_dir() else []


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

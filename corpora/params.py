"""The `corpora` and `index` sections of params.yaml."""

import codecs
from typing import Annotated, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from pcgflow.common.settings import Seed, Settings, Share
from pcgflow.corpora.tasks import Task

CorpusName = Literal["physionet2016", "pascal", "michigan", "circor", "simulated", "own"]
CORPORA: tuple[CorpusName, ...] = get_args(CorpusName)
"""Of two corpora that hold the same audio, the earlier one here keeps it."""


class PublicParams(Settings):
    """A public corpus is read from the copy at `path`, or downloaded if there is none."""

    path: str | None = None


class SimulatedParams(Settings):
    """The simulated corpus has this many patients, drawn from this seed."""

    patients: Annotated[int, Field(ge=30, le=1_000_000)] = 120
    seed: Seed = 0


class OwnParams(Settings):
    """A team's recordings lie under `path`. Labels such as yes, no, 1 and 0 answer `task`."""

    path: str = "data/own"
    task: Task = "abnormal"
    encoding: str | None = None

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
    val: Annotated[float, Field(gt=0, lt=1)] = 0.15
    test: Annotated[float, Field(gt=0, lt=1)] = 0.15
    max_unreadable: Share = 0.1

    @model_validator(mode="after")
    def _leaves_training_data(self) -> Self:
        if self.val + self.test >= 1:
            raise ValueError("val and test should add up to less than 1")
        return self

    @property
    def shares(self) -> dict[str, float]:
        """Return the share of the recordings that each split should get."""
        return {"train": 1 - self.val - self.test, "val": self.val, "test": self.test}

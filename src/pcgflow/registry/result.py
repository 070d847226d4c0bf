"""A registered version, and a decision about one. They stand apart from the registry, to load without MLflow."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import suggest
from pcgflow.corpora.tasks import BUILT_IN, match_task

ANCHOR = "anchor"
"""The tag of a champion that names the strongest of the champions before it, if one was ahead of it."""
HISTORY = "history."
"""What the tag of each decision starts with. Its time follows."""
WITHDRAWN, INCOMPLETE = "withdrawn", "incomplete"
"""The tags of a version that learnt from a person who withdrew, and of one whose run's data held such a person."""
CHAMPION_TAG = "champion_version"
"""The tag of a registered model with its champion's number, or `none`. MLflow deletes an alias with its version."""
SHORTEST_DIGEST = 8


class Loss(NamedTuple):
    """How a task lost its champion to a change that someone made in MLflow."""

    is_deleted: bool
    """Whether the version is gone, and not only its alias."""
    cause: str
    remedy: str

    @property
    def sentence(self) -> str:
        """The cause and the remedy, for a user."""
        return f"{self.cause}; {self.remedy}."


@dataclass(frozen=True)
class Decision:
    """What became of a registered version, and why."""

    task: str
    version: int
    outcome: str
    """promoted, forced, refused, awaiting approval, restored, rolled back, chosen or replaced by hand, withdrawn,
    or unchanged."""
    reasons: list[str]
    """One sentence, and from the gate also the metrics and each check."""
    model: str
    """The version's name and what it holds, such as `pcgflow-murmur/3 (pcgnet)`."""

    def __str__(self) -> str:
        return "\n  ".join([f"{self.model}: {self.outcome}", *self.reasons])


@dataclass(frozen=True)
class Version:
    """A registered version of a task's model."""

    task: str
    model: str
    """The name of the registered model."""
    number: int
    tags: dict[str, str]
    aliases: list[str]
    run_id: str | None
    created: datetime

    @property
    def name(self) -> str:
        """Such as `pcgflow-abnormal/3`."""
        return f"{self.model}/{self.number}"

    @property
    def kind(self) -> str:
        """What it holds: an architecture, or the shipped model."""
        return "the shipped model" if self.flag("shipped") else self.tags.get("architecture", "")

    @property
    def commit(self) -> str | None:
        """The commit in which its run recorded itself, if it did."""
        return self.tags["git_commit"] if self.flag("recorded") else None

    def may_serve(self) -> bool:
        """Return whether it may answer, and have an alias."""
        return not self.flag(WITHDRAWN)

    def check_may_serve(self) -> None:
        """Raise `PcgflowError` unless it may answer."""
        if not self.may_serve():
            raise PcgflowError(
                f"{self.name} learnt from a person who withdrew, so it gives no answer and gets no alias; "
                "name another version, or train one with `pcgflow run`."
            )

    @property
    def learnt_from_own(self) -> bool:
        """Whether it was trained on a team's own recordings."""
        return "own" in self.tags.get("corpora", "").split(", ")

    def flag(self, tag: str) -> bool:
        """Return whether a tag such as `simulated` or `shipped` is true."""
        return self.tags.get(tag) == "true"

    def decision(self, outcome: str, reasons: list[str]) -> Decision:
        """Return a decision about this version."""
        return Decision(self.task, self.number, outcome, reasons, f"{self.name} ({self.kind})")

    def describe(self) -> dict[str, Any]:
        """Return a row of `pcgflow models`."""
        texts = ("budget", "decision", "decision_reasons", "data_digest", "code_digest", "git_commit")
        metrics = ("test_macc", "test_auroc", "test_within_source_auroc")
        return {
            "task": self.task,
            "version": self.number,
            "architecture": self.tags.get("architecture"),
            "aliases": self.aliases,
            "simulated": self.flag("simulated"),
            **{name: self._metric(name) for name in metrics},
            **{name: self.tags.get(name) for name in texts},
            "shipped": self.flag("shipped"),
            **{name: self._metric(name) for name in ("test_unheard_auroc", "test_own_auroc", "test_unsure")},
        }

    def _metric(self, tag: str) -> float | None:
        return float(self.tags[tag]) if self.tags.get(tag) else None


def find_task(name: str, registered: Iterable[str]) -> str:
    """Return the key of the task that a user means by `name`."""
    known = list(dict.fromkeys([*BUILT_IN, *registered]))
    key = match_task(name, known)
    if key is None:
        raise PcgflowError(f"There is no task {name}; {suggest(name, known)}")
    return key


def find_version(versions: list[Version], reference: str) -> Version | None:
    """Return the version with this number, alias or start of a digest. `versions` are a task's, newest first."""
    for version in versions:
        has_digest = len(reference) >= SHORTEST_DIGEST and version.tags.get("model_digest", "").startswith(reference)
        # MLflow keeps `latest` from being an alias.
        if (
            has_digest
            or reference in (str(version.number), *version.aliases)
            or (reference == "latest" and version.may_serve())
        ):
            return version
    return None

"""What every corpus gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

STATE_NAMES = ("S1", "systole", "S2", "diastole")
S1, SYSTOLE, S2, DIASTOLE = range(len(STATE_NAMES))

Span = tuple[float, float, int]
"""Start and end in seconds, and an index into `STATE_NAMES`."""


@dataclass(frozen=True)
class Recording:
    """One labelled audio file. `name` is unique in its corpus and does not depend on the distribution."""

    name: str
    file: Path
    source: str
    group: str | None
    labels: Mapping[str, bool | None]
    """By the key of the task. A task that is absent or None has no label."""
    poor_quality: bool = False
    states: Sequence[Span] = ()
    """Reference segmentation; stretches without a span are noisy or not annotated."""
    site: str | None = None
    """Where on the chest it was recorded."""
    is_missing: bool = False
    """Whether a table lists it, and the folder lacks it."""
    columns: Mapping[str, str] = field(default_factory=dict, compare=False)
    """The other cells of its row in the label table."""
    label_columns: frozenset[str] = frozenset()
    """Those of `columns` that its labels came from."""
    split: str | None = None
    """The one that the team gave it."""
    stands_alone: bool = False
    """Whether the team has said that, without a `group`, it is its person's only recording."""

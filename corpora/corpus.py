"""What every corpus gives, and what a public one must say about itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pcgflow.corpora.storage import digest, file_digest

STATE_NAMES = ("S1", "systole", "S2", "diastole")

Span = tuple[float, float, int]
"""Start and end in seconds, and an index into `STATE_NAMES`."""


@dataclass(frozen=True)
class Recording:
    """One labelled audio file. `name` is unique in its corpus and does not depend on packaging."""

    name: str
    file: Path
    source: str
    group: str | None
    abnormal: bool | None = None
    murmur: bool | None = None
    poor_quality: bool = False
    states: Sequence[Span] = ()
    """Reference segmentation; stretches without a span are noisy or not annotated."""


@dataclass(frozen=True)
class Packaging:
    """Files that together hold a corpus, and the base addresses that each serve all of them."""

    bases: tuple[str, ...]
    files: tuple[str, ...]


@dataclass(frozen=True)
class PublicCorpus:
    name: str
    read: Callable[[Path], list[Recording]]
    """Finds the recordings anywhere under a folder, in any layout in which the corpus circulates."""
    packagings: tuple[Packaging, ...]
    """In order of preference. A mirror holds the files of the first."""
    count: int
    digest: str
    """`content_digest` of a true copy."""
    other_releases: Callable[[Path], bool] = field(default=lambda folder: False)
    """Vouches for a release whose digest is not pinned."""


def content_digest(recordings: Sequence[Recording]) -> str:
    """A hash of audio files and labels that ignores their names, order and packaging."""
    return digest(sorted(digest([file_digest(r.file), r.abnormal, r.murmur, r.poor_quality]) for r in recordings))

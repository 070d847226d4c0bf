"""What a public corpus says about itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pcgflow.common.hashing import digest, file_digest
from pcgflow.corpora.recording import Recording
from pcgflow.corpora.tasks import BUILT_IN


@dataclass(frozen=True)
class Distribution:
    """Files that together hold a corpus, and the base addresses that each serve all of them."""

    bases: tuple[str, ...]
    files: tuple[str, ...]


@dataclass(frozen=True)
class PublicCorpus:
    """A public corpus says where it is published, how it is read and how a true copy is recognised."""

    name: str
    read: Callable[[Path], list[Recording]]
    """Finds the recordings anywhere under a folder, in any layout in which the corpus circulates."""
    distributions: tuple[Distribution, ...]
    """In order of preference. A mirror holds the files of any one."""
    count: int
    digest: str
    """`content_digest` of a true copy."""
    task: str = "murmur"
    """The task for which it has positive recordings."""
    other_releases: Callable[[Path], bool] = field(default=lambda folder: False)
    """Vouches for a release whose digest is not pinned."""


def content_digest(recordings: Sequence[Recording]) -> str:
    """Return a hash of audio files and labels that ignores their names, order and distribution."""
    digests = [
        digest([file_digest(recording.file), *map(recording.labels.get, BUILT_IN), recording.poor_quality])
        for recording in recordings
    ]
    return digest(sorted(digests))

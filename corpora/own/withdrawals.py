"""Hashes of the people who withdrew, which keep them out while the team's folder still has them.

The hashes of IDs and file names have a key. Only the workspace's own copy holds it in the clear.
"""

import json
import secrets
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import check_format
from pcgflow.common.hashing import digest, name_hash
from pcgflow.common.keys import HiddenKeys, hide_key, keyed_hash, stored_hashes, uncover_keys
from pcgflow.corpora.names import shown_name
from pcgflow.corpora.own.patient_ids import own_group

FORMAT = 2
"""Format 1 is a single withdrawal, with its key in the clear as `salt`."""
_PARTS = ("people", "files", "audio")
_ENOUGH_RECORDINGS = 200
"""A key is hidden under the person's recordings and so many others, which keeps the file small."""


@dataclass(frozen=True)
class Withdrawal:
    """The people of one call of `forget`. The hashes of their audio have no key, and are those that models keep."""

    people: frozenset[str]
    files: frozenset[str]
    audio: frozenset[str]
    key: str | None = None
    hidden_keys: HiddenKeys = frozenset()

    @classmethod
    def of(cls, patients: Iterable[str], files: Iterable[str], audio_digests: Iterable[str]) -> Self:
        """Return a new one. Patients and files are named as in a listing, with the folder."""
        key = secrets.token_hex(16)
        people = frozenset(keyed_hash(key, own_group(patient)) for patient in patients)
        names = frozenset(keyed_hash(key, shown_name(file)) for file in files)
        return cls(people, names, frozenset(map(name_hash, audio_digests)), key)

    @property
    def name(self) -> str:
        """What every copy of it is called."""
        return digest([sorted(getattr(self, part)) for part in _PARTS])

    def with_recordings(self, audio_digests: Collection[str]) -> Self:
        """Return this with its key uncovered by the team's recordings, or hidden under more of them."""
        if self.key is None:
            return replace(self, key=min(uncover_keys(self.hidden_keys, audio_digests), default=None))
        if len(self.hidden_keys) >= _ENOUGH_RECORDINGS:
            return self
        theirs = [audio for audio in audio_digests if name_hash(audio) in self.audio]
        more = hide_key(self.key, [*theirs, *sorted(audio_digests)[:_ENOUGH_RECORDINGS]])
        return replace(self, hidden_keys=self.hidden_keys | more)

    def has(self, patient: str | None, file: str) -> bool:
        """Return whether a patient is one of them, or without a patient whether a file is theirs."""
        hashes, name = (self.people, own_group(patient)) if patient else (self.files, shown_name(file))
        return self.key is not None and not hashes.isdisjoint(stored_hashes(self.key, name))


@dataclass(frozen=True)
class Withdrawn:
    """All withdrawals that are known. None is ever taken back, so copies from several places merge with `|`."""

    by_name: Mapping[str, Withdrawal] = field(default_factory=dict)

    @classmethod
    def of(cls, withdrawals: Iterable[Withdrawal]) -> Self:
        """Return the collection of these."""
        return cls({each.name: each for each in withdrawals})

    @classmethod
    def read(cls, file: Path) -> Self:
        """Return the file's content, or nobody if there is no file."""
        return cls.parse(file.read_bytes(), str(file)) if file.exists() else cls()

    @classmethod
    def parse(cls, text: str | bytes, origin: str) -> Self:
        """Return what `as_text` or an earlier release wrote."""
        try:
            stored = json.loads(text)
            check_format(stored.get("format"), FORMAT, origin)
            return cls.of(map(_withdrawal, stored.get("withdrawals", [stored])))
        except (ValueError, KeyError, TypeError, AttributeError):
            raise PcgflowError(f"{origin} is damaged; restore it from git, after a merge from either side.") from None

    def as_text(self, with_keys: bool = False) -> str:
        """Return it as JSON. Only a copy that stays in the workspace may be `with_keys`."""
        entries = [
            {part: sorted(getattr(each, part)) for part in _PARTS}
            | {"keys": sorted(map(" ".join, each.hidden_keys))}
            | ({"key": each.key} if with_keys else {})
            for _, each in sorted(self.by_name.items())
        ]
        return json.dumps({"format": FORMAT, "withdrawals": entries}, indent=1) + "\n"

    def __or__(self, other: "Withdrawn") -> "Withdrawn":
        merged = dict(self.by_name)
        for name, new in other.by_name.items():
            old = merged.get(name, new)
            merged[name] = replace(old, key=old.key or new.key, hidden_keys=old.hidden_keys | new.hidden_keys)
        return Withdrawn(merged)

    def with_recordings(self, audio_digests: Collection[str]) -> Self:
        """Return this with each key uncovered or hidden by the team's recordings."""
        return self.of(each.with_recordings(audio_digests) for each in self.by_name.values())

    @property
    def people(self) -> set[str]:
        """The hashes of their IDs."""
        return {person for each in self.by_name.values() for person in each.people}

    @property
    def audio(self) -> set[str]:
        """The `name_hash` of each of their recordings' digests."""
        return {audio for each in self.by_name.values() for audio in each.audio}

    def has(self, patient: str | None, file: str = "") -> bool:
        """Return whether a recording is of someone who withdrew. Its file's name counts where it has no patient."""
        return any(each.has(patient, file) for each in self.by_name.values())


def _withdrawal(stored: dict[str, Any]) -> Withdrawal:
    people, files, audio = (frozenset(stored[part]) for part in _PARTS)
    hidden = frozenset(tuple(pair.split()) for pair in stored.get("keys", ()))
    return Withdrawal(people, files, audio, stored.get("key", stored.get("salt")), hidden)

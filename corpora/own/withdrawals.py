"""withdrawn.json: hashes of the people who withdrew, which keep them out while the team's folder still has them."""

import json
import secrets
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import check_format, write_json
from pcgflow.common.hashing import name_hash
from pcgflow.corpora.names import shown_name
from pcgflow.corpora.own.patient_ids import own_group

FORMAT = 1
_PARTS = ("people", "files", "audio")


@dataclass(frozen=True)
class Withdrawn:
    """The hashes of IDs and of file names are salted. Those of the audio are the ones that models keep."""

    salt: str = ""
    people: frozenset[str] = frozenset()
    files: frozenset[str] = frozenset()
    audio: frozenset[str] = frozenset()

    @classmethod
    def read(cls, file: Path) -> Self:
        """Return the file's content, or nobody if there is no file."""
        if not file.exists():
            return cls()
        try:
            stored = json.loads(file.read_bytes())
            check_format(stored.get("format"), FORMAT, str(file))
            return cls(stored["salt"], *(frozenset(stored[part]) for part in _PARTS))
        except (ValueError, KeyError, TypeError, AttributeError):
            raise PcgflowError(f"{file} is damaged; restore it from git.") from None

    def save(self, file: Path) -> None:
        """Write the file."""
        write_json(file, {"format": FORMAT, "salt": self.salt} | {part: sorted(getattr(self, part)) for part in _PARTS})

    def with_more(self, patients: Iterable[str], files: Iterable[str], audio_digests: Iterable[str]) -> Self:
        """Return this with further people. They and their files are named as in a listing, with the folder."""
        salted = replace(self, salt=self.salt or secrets.token_hex(16))
        return replace(
            salted,
            people=self.people | {salted._hash(own_group(patient)) for patient in patients},
            files=self.files | {salted._hash(shown_name(file)) for file in files},
            audio=self.audio | set(map(name_hash, audio_digests)),
        )

    def has(self, patient: str | None, file: str = "") -> bool:
        """Return whether a recording is of someone who withdrew. Its file's name counts where it has no patient."""
        return self._hash(own_group(patient)) in self.people if patient else self._hash(shown_name(file)) in self.files

    def _hash(self, name: str) -> str:
        return name_hash(self.salt + name)

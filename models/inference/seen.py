"""heard.json: whom a model has seen, also through any model that it started from.

A team's IDs are hashed with a key that each of its recordings uncovers, so only someone who has one can test an ID.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from pcgflow.common.files import check_format, write_json
from pcgflow.common.hashing import digest, name_hash
from pcgflow.common.keys import HiddenKeys, hide_key, keyed_hash, stored_hashes, uncover_keys
from pcgflow.corpora.names import names_own
from pcgflow.models.inference.card import damaged

if TYPE_CHECKING:
    import pandas as pd

FILE = "heard.json"
FORMAT = 4
"""Format 3 has no thresholds of folds, and 2 no HMAC either. Format 1 states none and has no keys. The lowest of 1, 3
and 4 that will do is written."""


class FoldPrediction(NamedTuple):
    """The prediction for one recording from the fold's model that had not seen its person."""

    probability: float
    predicted: bool
    unsure: bool
    threshold: float | None = None
    """The one that the other folds give, where people are judged. No verdict of a recording tells its person's."""

    @classmethod
    def of(cls, row: Any, with_threshold: bool) -> Self:
        """Return that in a row of a table of predictions."""
        threshold = float(row.threshold) if with_threshold else None
        return cls(float(row.probability), bool(row.predicted), bool(row.unsure), threshold)


@dataclass(frozen=True)
class Seen:
    """Hashes of the groups and the audio that a model has learnt from."""

    trained: frozenset[str] = frozenset()
    tuned: frozenset[str] = frozenset()
    """Those that only stopped its training or set its threshold."""
    sources: frozenset[str] = frozenset()
    out_of_fold: Mapping[str, FoldPrediction] = field(default_factory=dict)
    """By the hash of the audio. They are the only held-out predictions for the people that it was trained on."""
    hidden_keys: HiddenKeys | None = None
    """None where no hash has a key."""
    keys: frozenset[str] = frozenset()
    """Those that have been uncovered. They are never saved."""

    @classmethod
    def of(cls, train: "pd.DataFrame", val: "pd.DataFrame") -> Self:
        """Return what a training sees of these rows of the manifest."""
        trained = _hashes(train)
        seen = cls(trained, _hashes(val) - trained, frozenset([*train["source"], *val["source"]]))
        return seen.sealed(train, val) if _own_audio(train, val) else seen

    def sealed(self, *tables: "pd.DataFrame") -> Self:
        """Return this with a key on every hash that may be of a team's ID. The own audio in `tables` uncovers it."""
        if self.hidden_keys is not None:
            return self
        audio = _own_audio(*tables)
        key = digest([sorted(audio), sorted(self.trained | self.tuned)])
        harmless = set(self.out_of_fold)
        for rows in tables:
            harmless.update(name_hash(name) for name in [*rows["audio_digest"], *rows["group"]] if not names_own(name))
        trained, tuned = (
            frozenset(name if name in harmless else keyed_hash(key, name) for name in names)
            for names in (self.trained, self.tuned)
        )
        return replace(self, trained=trained, tuned=tuned, hidden_keys=hide_key(key, audio), keys=frozenset([key]))

    def unlocked(self, audio_digests: Iterable[str]) -> Self:
        """Return this with the keys that these recordings uncover."""
        if not self.hidden_keys:
            return self
        return replace(self, keys=self.keys | uncover_keys(self.hidden_keys, audio_digests))

    @property
    def own_audio(self) -> set[str]:
        """The hashes of the team's recordings that it has learnt from."""
        return {name for name, _ in self.hidden_keys or ()} & (self.trained | self.tuned)

    def after(self, start: "Seen") -> "Seen":
        """Return this with all that the model that it started from had seen."""
        trained = self.trained | start.trained
        hidden = [seen.hidden_keys for seen in (self, start) if seen.hidden_keys is not None]
        return Seen(
            trained,
            (self.tuned | start.tuned) - trained,
            self.sources | start.sources,
            self.out_of_fold,
            frozenset().union(*hidden) if hidden else None,
            self.keys | start.keys,
        )

    def has(self, hashed: str, by_tuning: bool = True) -> bool:
        """Return whether it has seen the group or the audio with this `name_hash`."""
        forms = [hashed, *(form for key in self.keys for form in stored_hashes(key, hashed))]
        return any(form in self.trained or (by_tuning and form in self.tuned) for form in forms)

    def knows(self, rows: "pd.DataFrame", by_tuning: bool = True) -> "pd.Series":
        """Return for each row whether its person was seen, under that name or in any of their recordings."""
        seen = self.unlocked(rows["audio_digest"])
        pairs = zip(rows["group"], rows["audio_digest"], strict=True)
        return rows["group"].isin({pair[0] for pair in pairs if any(seen.has(name_hash(n), by_tuning) for n in pair)})

    def save(self, folder: Path) -> None:
        """Write this into a model's folder."""
        names = {part: sorted(getattr(self, part)) for part in ("trained", "tuned", "sources")}
        folds = {
            audio: fold[:-1] if fold.threshold is None else fold for audio, fold in sorted(self.out_of_fold.items())
        }
        keys = {} if self.hidden_keys is None else {"format": 3, "keys": sorted(map(" ".join, self.hidden_keys))}
        if any(fold.threshold is not None for fold in self.out_of_fold.values()):
            keys["format"] = FORMAT
        write_json(folder / FILE, {**names, "out_of_fold": folds, **keys})


def _hashes(rows: "pd.DataFrame") -> frozenset[str]:
    return frozenset(map(name_hash, [*rows["group"], *rows["audio_digest"]]))


def _own_audio(*tables: "pd.DataFrame") -> set[str]:
    pairs = (pair for rows in tables for pair in zip(rows["group"], rows["audio_digest"], strict=True))
    return {audio for group, audio in pairs if names_own(group)}


def parse_seen(stored: dict[str, Any], origin: str) -> Seen:
    """Return what the content of a heard.json says."""
    check_format(stored.get("format", 1), FORMAT, origin)
    predictions = {audio: FoldPrediction(*values) for audio, values in stored["out_of_fold"].items()}
    trained, tuned, sources = (frozenset(stored[part]) for part in ("trained", "tuned", "sources"))
    hidden = frozenset(tuple(pair.split()) for pair in stored["keys"]) if "keys" in stored else None
    return Seen(trained, tuned, sources, predictions, hidden)


def read_seen(folder: Path) -> Seen | None:
    """Return whom a saved model has seen, or None if it does not say, as those of format 1 do not."""
    try:
        if (folder / FILE).exists():
            return parse_seen(json.loads((folder / FILE).read_bytes()), str(folder / FILE))
        if (folder.parent / "seen.json").exists():  # Format 1 of the registry keeps the hashes beside the model.
            return Seen(frozenset(json.loads((folder.parent / "seen.json").read_bytes())))
    except (ValueError, KeyError, TypeError, AttributeError):
        raise damaged(folder) from None
    return None

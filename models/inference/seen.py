"""heard.json: whom a model has seen, also through any model that it started from."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

from pcgflow.common.files import write_json
from pcgflow.common.hashing import digest
from pcgflow.models.inference.card import damaged

if TYPE_CHECKING:
    import pandas as pd

_FILE = "heard.json"


def name_hash(name: str) -> str:
    """Return what a model keeps of a group's name or an audio digest, so that it spells out no patient's ID."""
    return digest(name)[:16]


class FoldPrediction(NamedTuple):
    """The answer for one recording from the fold's model that had not seen its person."""

    probability: float
    predicted: bool
    unsure: bool


@dataclass(frozen=True)
class Seen:
    """Hashes of the groups and the audio that a model has learnt from."""

    trained: frozenset[str] = frozenset()
    tuned: frozenset[str] = frozenset()
    """Those that only stopped its training or set its threshold."""
    sources: frozenset[str] = frozenset()
    out_of_fold: Mapping[str, FoldPrediction] = field(default_factory=dict)
    """By the hash of the audio. They are the only held-out predictions for the people that it was trained on."""

    @classmethod
    def of(cls, train: "pd.DataFrame", val: "pd.DataFrame") -> Self:
        """Return what a training hears of these rows of the manifest."""
        trained = _hashes(train)
        return cls(trained, _hashes(val) - trained, frozenset([*train["source"], *val["source"]]))

    def after(self, start: "Seen") -> "Seen":
        """Return this with all that the model that it started from had seen."""
        trained = self.trained | start.trained
        return Seen(trained, (self.tuned | start.tuned) - trained, self.sources | start.sources, self.out_of_fold)

    def knows(self, rows: "pd.DataFrame", by_tuning: bool = True) -> "pd.Series":
        """Return for each row whether its person was seen, under that name or in any of their recordings."""
        known = self.trained | self.tuned if by_tuning else self.trained
        matches = rows["group"].map(name_hash).isin(known) | rows["audio_digest"].map(name_hash).isin(known)
        return rows["group"].isin(rows["group"][matches])

    def save(self, folder: Path) -> None:
        """Write this into a model's folder."""
        names = {part: sorted(getattr(self, part)) for part in ("trained", "tuned", "sources")}
        write_json(folder / _FILE, {**names, "out_of_fold": dict(sorted(self.out_of_fold.items()))})


def _hashes(rows: "pd.DataFrame") -> frozenset[str]:
    return frozenset(map(name_hash, [*rows["group"], *rows["audio_digest"]]))


def read_seen(folder: Path) -> Seen | None:
    """Return whom a saved model has seen, or None if it does not say, as those of format 1 do not."""
    try:
        if (folder / _FILE).exists():
            stored = json.loads((folder / _FILE).read_bytes())
            predictions = {audio: FoldPrediction(*answer) for audio, answer in stored["out_of_fold"].items()}
            trained, tuned, sources = (frozenset(stored[part]) for part in ("trained", "tuned", "sources"))
            return Seen(trained, tuned, sources, predictions)
        if (folder.parent / "seen.json").exists():  # Format 1 of the registry keeps the hashes beside the model.
            return Seen(frozenset(json.loads((folder.parent / "seen.json").read_bytes())))
    except (ValueError, KeyError, TypeError, AttributeError):
        raise damaged(folder) from None
    return None

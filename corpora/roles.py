"""What each recording is used for in a task.

A recording's `scope` is `own` for the team's, `unheard` for a source that no candidate trains on, or else `heard`.
Its `split` is the manifest's, except that an external source has no `train` and that few own people are in `folds`.
Those whom the team has locked in `test` stay there, and are only reported on.
"""

from dataclasses import dataclass
from typing import Literal

import pandas as pd

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.manifest import require_both_classes
from pcgflow.corpora.names import UNKNOWN
from pcgflow.corpora.splits import is_locked

Scope = Literal["heard", "unheard", "own"]
_SPLITS = ("train", "val", "test")


@dataclass(frozen=True)
class Roles:
    """The labelled recordings of one task."""

    task: str
    rows: pd.DataFrame
    """Rows of the manifest with `label`, `scope` and `fold`, which counts from one and is zero outside the folds."""
    auxiliary: pd.DataFrame
    """The part of the manifest that a recipe may take auxiliary data from."""
    judged_on: Scope | None
    """The scope that decides. None where nothing can show how a model does away from its training data."""

    @property
    def simulated(self) -> bool:
        """Whether the candidates train on simulated recordings, as in the demo."""
        return bool((self.rows["corpus"] == "simulated").any())

    @property
    def train(self) -> pd.DataFrame:
        """What a candidate trains on."""
        return self.rows[self.rows["split"].isin(["train", "folds"])]

    @property
    def val(self) -> pd.DataFrame:
        """What stops a training early and sets the threshold. With enough own people, theirs alone."""
        val = self.rows[(self.rows["split"] == "val") & (self.rows["scope"] != "unheard")]
        return val[val["scope"] == "own"] if self.judged_on == "own" and self.in_folds.empty else val

    @property
    def in_folds(self) -> pd.DataFrame:
        """The own recordings, if they are judged in folds."""
        return self.rows[self.rows["split"] == "folds"]

    @property
    def fold_numbers(self) -> list[int]:
        """The folds that hold anyone."""
        return sorted(set(self.in_folds["fold"].tolist()))

    @property
    def held_out(self) -> pd.DataFrame:
        """What a finished candidate is scored on."""
        return self.rows[self.rows["split"].isin(["val", "test"])]

    @property
    def judged(self) -> pd.DataFrame:
        """What the leaderboard has predictions for."""
        return self.rows[self.rows["split"] != "train"]

    @property
    def at_the_gate(self) -> pd.DataFrame:
        """What the gate compares models on: `test`, and all of an external source, whose people are few.

        In place of a locked test set it takes the team's `val` people.
        """
        rows = self.rows[~is_locked(self.rows)]
        stands_in = (rows["scope"] == "own") & (rows["split"] == "val") & is_locked(self.rows).any()
        return rows[rows["split"].isin(["test", "folds"]) | (rows["scope"] == "unheard") | stands_in]

    @property
    def ranking_people_decide(self) -> bool:
        """Whether the gate judges on people who also rank the models: those in folds or in `val`."""
        rows = self.at_the_gate
        return bool((rows["split"][rows["scope"] == self.judged_on] != "test").any())

    def require_both_classes(self) -> None:
        """Raise `PcgflowError` unless there is enough to train and to score."""
        seen = self.rows[self.rows["scope"] != "unheard"]
        if not can_train(seen) and seen["group"].str.startswith(UNKNOWN).any():
            raise PcgflowError(
                "Recordings that name no patient only train, which leaves none to judge on; add their patients, or say "
                'that each is of another person with `columns: {patient: ""}` in their section of `corpora`.'
            )
        if self.in_folds.empty:
            for split in _SPLITS:
                require_both_classes(seen[seen["split"] == split], self.task, split)


def can_train(rows: pd.DataFrame) -> bool:
    """Return whether the rows are in folds, or have both classes in each split."""
    if (rows["split"] == "folds").any():
        return True
    return all(rows["label"][rows["split"] == split].nunique() == 2 for split in _SPLITS)

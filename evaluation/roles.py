"""What each recording is used for in a task, and which ones decide between models.

A recording's `scope` is `own` for the team's, `unheard` for a source that no candidate trains on, or else `heard`.
Its `split` is the manifest's, except that an external source has no `train` and that few own people are in `folds`.
Those whom the team has locked in `test` stay there, and are only reported on.
"""

from dataclasses import dataclass
from typing import Literal

import pandas as pd

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.manifest import are_own, require_both_classes, task_rows
from pcgflow.corpora.names import UNKNOWN
from pcgflow.corpora.splits import assign_folds, fixed_splits, is_locked, may_be_divided
from pcgflow.corpora.tasks import STAND_INS
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.evaluation.people import comparable_people, count_people, of_sources_with_both_classes

Scope = Literal["heard", "unheard", "own"]
SCOPES: dict[Scope, str] = {"heard": "training sources", "unheard": "external sources", "own": "own recordings"}
"""Each scope, with its name in a sentence."""

_SPLITS = ("train", "val", "test")
_FEWEST_FOR_FOLDS = 2
_NEITHER_NORMAL_NOR_MURMUR = r"pascal/.*(?:extrastole|extrahls|artifact)"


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
    def val_decides(self) -> bool:
        """Whether the own people who decide at the gate are the `val` people, who have also ranked the models."""
        return self.judged_on == "own" and self.in_folds.empty and bool(is_locked(self.rows).any())

    def require_both_classes(self) -> None:
        """Raise `PcgflowError` unless there is enough to train and to score."""
        seen = self.rows[self.rows["scope"] != "unheard"]
        if not _can_train(seen) and seen["group"].str.startswith(UNKNOWN).any():
            raise PcgflowError(
                "Recordings that name no patient only train, which leaves none to judge on; add their patients, or say "
                'that each is of another person with `columns: {patient: ""}` in their section of `corpora`.'
            )
        if self.in_folds.empty:
            for split in _SPLITS:
                require_both_classes(seen[seen["split"] == split], self.task, split)


def judging(rows: pd.DataFrame, split: str) -> pd.DataFrame:
    """Return the rows of `val` or `test`. Folds count as `val`, and stand in where a scope has no `test`.

    So does the `val` of an external source that is too small to divide.
    """
    if split == "val":
        return rows[rows["split"].isin(["val", "folds"])]
    is_test = rows["split"] == "test"
    may_stand_in = (rows["split"] == "folds") | ((rows["split"] == "val") & (rows["scope"] == "unheard"))
    return rows[is_test | (may_stand_in & ~rows["scope"].isin(rows["scope"][is_test]))]


def assign_roles(manifest: pd.DataFrame, task: str, params: EvaluateParams) -> Roles:
    """Give each recording that is labelled for `task` its role."""
    external = _external_rows(manifest, task, params)
    auxiliary = manifest[~manifest["group"].isin(manifest["group"][manifest["source"].isin(external["source"])])]
    rows = _with_folds(task_rows(auxiliary, task), params)
    if not _can_train(rows):  # The sources to keep external are most of what there is.
        external, auxiliary = external[:0], manifest
        rows = _with_folds(task_rows(manifest, task), params)

    own = rows[rows["scope"] == "own"]
    judged_on: Scope | None = None
    if min(comparable_people(own[may_be_divided(own)])) >= params.min_people:
        judged_on = "own"
    elif len(external):
        judged_on = "unheard"
    elif len(own) == len(rows):
        judged_on = "own"
    elif (rows["corpus"] == "simulated").any() or not params.external_sources(task):
        judged_on = "heard"
    return Roles(task, pd.concat([rows, external], ignore_index=True), auxiliary, judged_on)


def _external_rows(manifest: pd.DataFrame, task: str, params: EvaluateParams) -> pd.DataFrame:
    """Those of the sources that have both classes. Nothing trains on them, so their `train` part joins `val`."""
    rows = manifest[manifest["source"].isin(params.external_sources(task))]
    if task in STAND_INS:  # A source without labels for this task tests it by its murmurs against its normals.
        has_labels = rows.groupby("source")[task].transform("count") > 0
        by_murmur = rows[STAND_INS[task]].mask(rows["id"].str.match(_NEITHER_NORMAL_NOR_MURMUR))
        rows = rows.assign(**{task: rows[task].where(has_labels, by_murmur)})
    rows = of_sources_with_both_classes(task_rows(rows, task))
    rows = rows.assign(scope="unheard", split=rows["split"].replace("train", "val"), fold=0)
    if are_own(rows).all() and _fewest_in(rows, "val", "test") < params.min_people:
        return rows.assign(split=rows["split"].where(is_locked(rows), "val"))
    return rows


def _fewest_in(rows: pd.DataFrame, *splits: str) -> int:
    """The people of the rarest class in any of these splits."""
    return min(min(comparable_people(rows[rows["split"] == split])) for split in splits)


def _with_folds(rows: pd.DataFrame, params: EvaluateParams) -> pd.DataFrame:
    """With `scope` and `fold`. Own people go into folds where they are to decide, and are too few for a split."""
    is_own = are_own(rows)
    rows = rows.assign(scope=is_own.map({True: "own", False: "heard"}), fold=0)
    is_free = is_own & may_be_divided(rows)
    own = rows[is_free]
    enough_to_decide = min(comparable_people(own)) >= params.min_people
    needed_to_train = not _can_train(rows[~is_own]) and min(count_people(own)) >= _FEWEST_FOR_FOLDS
    in_splits = _fewest_in(own, "val") if is_locked(rows).any() else _fewest_in(own, "val", "test")
    needed = params.min_people if fixed_splits(own).isin(["val"]).any() else params.folds_below
    if (enough_to_decide or needed_to_train) and in_splits < needed:
        rows.loc[is_free, "fold"] = assign_folds(own, params.folds, params.seed)
        rows.loc[is_free, "split"] = "folds"
    return rows


def _can_train(rows: pd.DataFrame) -> bool:
    if (rows["split"] == "folds").any():
        return True
    return all(rows["label"][rows["split"] == split].nunique() == 2 for split in _SPLITS)

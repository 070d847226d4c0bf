"""Giving each recording its role in a task, and choosing which ones decide between models."""

import pandas as pd

from pcgflow.corpora.manifest import are_own, task_rows
from pcgflow.corpora.roles import Roles, Scope, can_train
from pcgflow.corpora.splits import assign_folds, fixed_splits, is_locked, may_be_divided
from pcgflow.corpora.tasks import STAND_INS
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.evaluation.people import comparable_people, count_people, of_sources_with_both_classes

SCOPES: dict[Scope, str] = {"heard": "training sources", "unheard": "external sources", "own": "own recordings"}
"""Each scope, with its name in a sentence."""

_FEWEST_FOR_FOLDS = 2
_NEITHER_NORMAL_NOR_MURMUR = r"pascal/.*(?:extrastole|extrahls|artifact)"


def judging(rows: pd.DataFrame, split: str) -> pd.DataFrame:
    """Return the rows of `val` or `test`. Folds count as `val`, and stand in where a scope has no `test`.

    So does the `val` of an external source that is too small to divide.
    """
    if split == "val":
        return rows[rows["split"].isin(["val", "folds"])]
    is_test = rows["split"] == "test"
    may_stand_in = (rows["split"] == "folds") | ((rows["split"] == "val") & (rows["scope"] == "unheard"))
    return rows[is_test | (may_stand_in & ~rows["scope"].isin(rows["scope"][is_test]))]


def ranking_rows(roles: Roles) -> pd.DataFrame:
    """Return the recordings that rank a task's models, and the trials of a search."""
    return judging(roles.judged[roles.judged["scope"] == (roles.judged_on or "heard")], "val")


def assign_roles(manifest: pd.DataFrame, task: str, params: EvaluateParams) -> Roles:
    """Give each recording that is labelled for `task` its role."""
    external = _external_rows(manifest, task, params)
    auxiliary = manifest[~manifest["group"].isin(manifest["group"][manifest["source"].isin(external["source"])])]
    rows = _with_folds(task_rows(auxiliary, task), params)
    if not can_train(rows):  # The sources to keep external are most of what there is.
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
    needed_to_train = not can_train(rows[~is_own]) and min(count_people(own)) >= _FEWEST_FOR_FOLDS
    in_splits = _fewest_in(own, "val") if is_locked(rows).any() else _fewest_in(own, "val", "test")
    needed = params.min_people if fixed_splits(own).isin(["val"]).any() else params.folds_below
    if (enough_to_decide or needed_to_train) and in_splits < needed:
        rows.loc[is_free, "fold"] = assign_folds(own, params.folds, params.seed)
        rows.loc[is_free, "split"] = "folds"
    return rows

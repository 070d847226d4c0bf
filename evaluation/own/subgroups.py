"""The user's other columns: dividing recordings by one, and finding those that give the label away."""

from collections.abc import Collection
from typing import Any

import pandas as pd
from scipy import stats

from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import suggest
from pcgflow.corpora.own.words import is_yes_no_column
from pcgflow.corpora.splits import assign_folds
from pcgflow.evaluation.metrics import score
from pcgflow.evaluation.people import count_people
from pcgflow.models.training.operating_point import FOLDS

EMPTY = "(empty)"
_MOST_NUMBERS, _BINS = 5, 3
_MOST_WORDS = 30
_TELLING_AUROC = 0.7
_FALSE_ALARM = 0.02
"""The chance that any innocent yes/no column is named, and that any other is."""
_FEWEST_PEOPLE = 3


def subgroup_of(columns: pd.DataFrame, name: str) -> pd.Series:
    """Return each row's subgroup: its value in a column, or for a number its third of the range's recordings."""
    spellings = {column.casefold().removeprefix("table_"): column for column in reversed(columns.columns)}
    spelt = name if name in columns else spellings.get(name.casefold())
    if spelt is None:
        raise PcgflowError(f"There is no column {name} to divide by; {suggest(name, columns.columns)}")
    column = columns[spelt]
    if not pd.api.types.is_numeric_dtype(column):
        words = _one_spelling(column)
        if words.nunique() > _MOST_WORDS:
            raise PcgflowError(f"The column {name} has {words.nunique()} different values; group them into fewer.")
        return pd.Series(pd.Categorical(words.fillna(EMPTY)), column.index)
    bins = pd.qcut(column, _BINS, labels=False, duplicates="drop") if column.nunique() > _MOST_NUMBERS else column
    ends = column.groupby(bins).agg(["min", "max"])
    names = {key: " to ".join(dict.fromkeys([_shown(low), _shown(high)])) for key, (low, high) in ends.iterrows()}
    return pd.Series(pd.Categorical(bins.map(names).fillna(EMPTY), [*names.values(), EMPTY]), column.index)


def _shown(number: float) -> str:
    return repr(float(number)).removesuffix(".0")


def _one_spelling(column: pd.Series) -> pd.Series:
    return (
        column.groupby(column.str.normalize("NFC").map(str.casefold, na_action="ignore")).transform("first")
        if column.any()
        else column
    )


def confounders(rows: pd.DataFrame, columns: pd.DataFrame, about_labels: Collection[str]) -> list[dict[str, Any]]:
    """Return the columns that predict the label without audio, strongest first, each with its AUROC over people."""
    varying = [name for name in columns if columns[name].nunique() > 1]
    names = [name for name in varying if name.removeprefix("table_") not in about_labels]
    # Any yes/no column may be a task. They share a risk of their own, so that the tasks asked for change no warning.
    flags = [name for name in varying if is_yes_no_column(map(str, columns[name].dropna().unique()))]
    telling = []
    for name in names:
        people = rows[["group", "label", "source"]].assign(value=columns[name]).dropna(subset="value")
        people = people.assign(label=people.groupby("group")["label"].transform("any"))
        people = people.drop_duplicates(["group", "value"])
        if min(count_people(people)) < _FEWEST_PEOPLE:
            continue
        is_number = pd.api.types.is_numeric_dtype(people["value"])
        guess = people["value"] if is_number else _share_in_other_folds(people)
        guess = guess.groupby(people["group"]).mean()
        label = people.groupby("group")["label"].any()
        table = pd.DataFrame(
            {"probability": guess, "label": label, "predicted": False, "source": "", "group": label.index}
        )
        auroc = score(table)["auroc"]
        auroc = max(auroc, 1 - auroc) if is_number else auroc
        risk = _FALSE_ALARM / (len(flags) if name in flags else len(set(names) - set(flags)))
        if auroc >= _TELLING_AUROC and stats.mannwhitneyu(guess[label], guess[~label]).pvalue < risk:
            telling.append({"column": name, "auroc": round(auroc, 4)})
    return sorted(telling, key=lambda column: -column["auroc"])


def _share_in_other_folds(people: pd.DataFrame) -> pd.Series:
    """For each row, how much more often than usual its word goes with the label among other people."""
    folds, words = assign_folds(people, FOLDS, 0), people["value"].str.casefold()
    guess = pd.Series(0.0, people.index)
    for fold in set(folds):
        others = people["label"][folds != fold].astype(float)
        excess = (others - others.mean()).groupby(words).agg(lambda excesses: excesses.sum() / (len(excesses) + 1))
        guess[folds == fold] = words[folds == fold].map(excess).fillna(0)
    return guess

"""A team's own split, from a column, or from folders or tables such as `train` and `test`."""

import logging
import re
from collections import Counter
from dataclasses import replace

from pcgflow.common.errors import PcgflowError
from pcgflow.common.progress import AS_NOTE
from pcgflow.common.text import printable, some_of
from pcgflow.corpora.own.words import NO_VALUE, is_yes_no_column, letters, yes_or_no
from pcgflow.corpora.recording import Recording

log = logging.getLogger(__name__)

_WORDS = {
    "train": r"train(ing)?|derivation",
    "test": r"test(ing)?|eval(uation)?|h[eo]ldout|(external|independent|temporal)val(id(ation)?)?",
    "val": r"val(id(ation)?)?|dev(elopment)?|tun(e|ing)",
}
_BEFORE = (
    r"(is|in|for|used?(for|as|in)|external|internal|independent|temporal|prospective|final|locked|blind(ed)?"
    r"|h[eo]ldout)*"
)
_AFTER = r"(set|data|dataset|cohort|group|split|only)?"
_NAMED_FOR_SPLITS = re.compile(r"\w*(split|partition)|traintest|subset")
_MARKS = ("x", "*", "\N{CHECK MARK}", "\N{HEAVY CHECK MARK}", "\N{MULTIPLICATION SIGN}")
_RESULTS = ("positive", "pos", "present")
_MOST_COHORTS = 6
_NO_SPLIT = 'or say that there is no split with `--column split=`, or `columns: {split: ""}` in a workspace'


def split_named(word: str) -> str | None:
    """Return the split that a cell, a folder or the name of a table or a column means, if any."""
    forms = {name: f"{_BEFORE}({form}){_AFTER}" for name, form in _WORDS.items()}
    return next((name for name, form in forms.items() if re.fullmatch(form, letters(word))), None)


def with_fixed_splits(recordings: list[Recording], named: str | None = None) -> list[Recording]:
    """Return the recordings with the `split` that the team gave each. Where all merely train, none gets one.

    `named` is the column that alone holds the split, or empty if there is to be none.
    """
    stated = {"the folders": [_of_folders(recording) for recording in recordings]} if named is None else {}
    for name in dict.fromkeys(name for recording in recordings for name in recording.columns):
        if name == named or (named is None and name not in recordings[0].label_columns):
            cells = [recording.columns.get(name, "") for recording in recordings]
            stated[f"the column {name}"] = _of_column(name, cells, is_certain=name == named)
    stated = {where: splits for where, splits in stated.items() if any(splits)}
    splits = []
    for place, recording in enumerate(recordings):
        if len(given := {column[place] for column in stated.values()} - {None}) > 1:
            raise PcgflowError(f"{' and '.join(stated)} put {recording.name} into different splits; keep one of them.")
        splits.append(given.pop() if given else None)
    if not {"train", None} & set(splits):  # Beside `test` alone, `development` is what trains.
        splits = ["train" if split == "val" else split for split in splits]
    if not {"val", "test"} & set(splits):
        if None in splits and (
            marking := [
                name
                for name in recordings[0].columns
                if split_named(name) == "train" and f"the column {name}" in stated
            ]
        ):
            raise PcgflowError(
                f"The column {marking[0]} says who trains, but not what the others are for; "
                f"write train, val or test in it, {_NO_SPLIT}."
            )
        return recordings
    counts = ", ".join(f"{count} in {split}" for split, count in Counter(filter(None, splits)).items())
    log.info("%s", printable(f"Your split is kept, from {' and '.join(stated)}: {counts}."), extra=AS_NOTE)
    return [replace(recording, split=split) for recording, split in zip(recordings, splits, strict=True)]


def _of_folders(recording: Recording) -> str | None:
    return next(filter(None, map(split_named, recording.name.split("/")[:-1])), None)


def _of_column(name: str, cells: list[str], is_certain: bool) -> list[str | None]:
    """A column counts by its words, whatever it is called, or by its marks if it is named for one split."""
    split_of = {cell: split_named(cell) for cell in set(cells) if cell.casefold() not in NO_VALUE}
    unknown = sorted(cell for cell, split in split_of.items() if split is None)
    if not unknown:
        return [split_of.get(cell) for cell in cells]
    marked, answers = split_named(name), ["yes" if cell.casefold() in _MARKS else cell for cell in cells]
    if marked and is_yes_no_column(answers) and not any(letters(cell) in _RESULTS for cell in cells):
        return [marked if yes_or_no(answer) else None for answer in answers]
    is_named = bool(_NAMED_FOR_SPLITS.fullmatch(letters(name)))
    said = set(split_of.values()) - {None}
    is_meant = (is_named and said) or (said - {"val"} and len(split_of) <= _MOST_COHORTS) or said >= {"train", "test"}
    # A column that is merely called `test` or `evaluation` may hold any examination.
    is_flag = marked == "test" and not re.fullmatch(r"test(ing)?|eval(uation)?", letters(name))
    if is_certain or is_meant or is_flag:
        raise PcgflowError(
            f"The column {name} holds {some_of(unknown)}; write train, val or test, or nothing, {_NO_SPLIT}."
        )
    if is_named or marked == "test":
        log.warning("%s", printable(f"The column {name} says neither train nor test, so it is not used as a split."))
    return []

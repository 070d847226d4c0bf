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
    "val": r"val(id(ation)?)?|dev(elopment)?|tun(e|ing)",
    "test": r"test(ing)?|eval(uation)?|h[eo]ldout",
}
_NAMED_FOR_SPLITS = re.compile(r"\w*(split|partition)|traintest|subset")
_NAMED_FOR_TEST = re.compile(r"(is|in)test(set)?|testset|(is)?h[eo]ldout")


def split_named(word: str) -> str | None:
    """Return the split that a cell, a folder or a table's name means, if any."""
    return next((name for name, form in _WORDS.items() if re.fullmatch(f"({form})(set|data)?", letters(word))), None)


def with_fixed_splits(recordings: list[Recording], named: str | None = None) -> list[Recording]:
    """Return the recordings with the `split` that the team gave each. Where all merely train, none gets one.

    `named` is the column that alone holds the split, or empty if there is to be none.
    """
    stated = {"the folders": [_of_folders(recording) for recording in recordings]} if named is None else {}
    for name in dict.fromkeys(name for recording in recordings for name in recording.columns):
        if named in (None, name):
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
        return recordings
    counts = ", ".join(f"{count} in {split}" for split, count in Counter(filter(None, splits)).items())
    log.info("%s", printable(f"Your split is kept, from {' and '.join(stated)}: {counts}."), extra=AS_NOTE)
    return [replace(recording, split=split) for recording, split in zip(recordings, splits, strict=True)]


def _of_folders(recording: Recording) -> str | None:
    return next(filter(None, map(split_named, recording.name.split("/")[:-1])), None)


def _of_column(name: str, cells: list[str], is_certain: bool) -> list[str | None]:
    """A column counts by its words, whatever it is called."""
    if _NAMED_FOR_TEST.fullmatch(letters(name)) and is_yes_no_column(cells):
        return ["test" if yes_or_no(cell) else None for cell in cells]
    split_of = {cell: split_named(cell) for cell in set(cells) if cell.casefold() not in NO_VALUE}
    unknown = sorted(cell for cell, split in split_of.items() if split is None)
    is_named = bool(_NAMED_FOR_SPLITS.fullmatch(letters(name)))
    if not unknown:
        return [split_of.get(cell) for cell in cells]
    if is_certain or (any(split_of.values()) and (is_named or {"train", "test"} <= set(split_of.values()))):
        raise PcgflowError(f"The column {name} holds {some_of(unknown)}; write train, val or test, or nothing.")
    if is_named:
        log.warning("%s", printable(f"The column {name} says neither train nor test, so it is not used as a split."))
    return []

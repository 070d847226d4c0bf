"""Tasks: the yes/no questions that recordings are labelled for.

A task's name is the user's text. Its key stands for it in paths, stage names, columns and the registry.
"""

import re
import unicodedata
from collections.abc import Iterable

from pcgflow.common.errors import PcgflowError
from pcgflow.common.hashing import digest

BUILT_IN = ("abnormal", "murmur")
"""The tasks that the public corpora are labelled for, and that a model ships for."""
DEFAULT_TASK = BUILT_IN[0]
STAND_INS = {"abnormal": "murmur"}
"""For a task, another one whose labels may serve where it has none of its own."""
KEY_PATTERN = r"^[A-Za-z][A-Za-z0-9_]{0,49}$"

_ANSWERS = ("normal", "unsure")
_LONGEST_NAME = 200
_DEVICES_OF_WINDOWS = r"(?i)con|prn|aux|nul|(com|lpt)\d"
_OWN_COLUMN = "label:"


def task_name(text: str) -> str:
    """Return a task's name as answers spell it, and refuse one that they could not carry."""
    name = unicodedata.normalize("NFC", text).strip()
    if not name or len(name) > _LONGEST_NAME or not name.isprintable():
        raise PcgflowError(f"{text!r} cannot name a task; use 1 to {_LONGEST_NAME} printable characters.")
    if name.casefold() in _ANSWERS:
        raise PcgflowError(f"{name} is an answer of every task; name the task for what it finds, such as abnormal.")
    return name.casefold() if name.casefold() in BUILT_IN else name


def task_names(task: str | None, tasks: Iterable[str]) -> list[str]:
    """Return the names of the one `task` or the several `tasks` that a caller gave."""
    names = [task_name(name) for name in tasks]
    if task and names:
        raise PcgflowError("--task names one task, and --tasks several; give only one of the two.")
    if len({task_key(name).casefold() for name in names}) < len(names):
        raise PcgflowError("--tasks names a task twice; name each once.")
    return [task_name(task)] if task else names


def task_key(name: str) -> str:
    """Return the name in letters, digits and underscores. Where that loses more than spaces, a hash is added."""
    name = task_name(name)
    key = name.replace(" ", "_")
    if re.fullmatch(KEY_PATTERN, key) and not re.fullmatch(_DEVICES_OF_WINDOWS, key):
        return key
    words = re.findall(r"[A-Za-z0-9]+", name)
    return "_".join(["task", *words])[:40] + "_" + digest(name)[:6]


def match_task(name: str, keys: Iterable[str]) -> str | None:
    """Return the one of `keys` that a name or key means, in any letter case."""
    return next((key for key in keys if key.casefold() == task_key(name).casefold()), None)


def negative_name(task: str) -> str:
    """Return what the truth is called for those without the task's finding. They may well have another."""
    return "normal" if task in BUILT_IN else f"no {task}"


def none_found(task: str) -> str | None:
    """Return what `normal` means for a team's own task, which says nothing of other disease."""
    return None if task in BUILT_IN else f"no {task} found"


def nearest_built_in(task: str) -> str:
    """Return the task whose shipped model a task starts from."""
    return task if task in BUILT_IN else DEFAULT_TASK


def label_column(task: str) -> str:
    """Return the column of a task's labels in a listing or manifest. That of an own task clashes with no other."""
    return task if task in BUILT_IN else _OWN_COLUMN + task


def tasks_in(columns: Iterable[str]) -> list[str]:
    """Return the keys of the built-in tasks, and of the others that have a column."""
    return [*BUILT_IN, *sorted(name.removeprefix(_OWN_COLUMN) for name in columns if name.startswith(_OWN_COLUMN))]


def label_columns(columns: Iterable[str]) -> list[str]:
    """Return the label column of each of `tasks_in`."""
    return list(map(label_column, tasks_in(columns)))

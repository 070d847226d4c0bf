"""What a single word in a team's table means."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Context, Decimal
from functools import lru_cache

from pcgflow.corpora.tasks import BUILT_IN

EMPTY = "(empty)"
"""What an empty cell is called in messages and settings."""
NO_VALUE = ("", "-", "?", "na", "n/a", "#n/a", "nan", "none", "null", "unknown")
SPREADSHEET_ERROR = r"#[A-Z/0]+[!?]"

_EXACT = Context(prec=100)

NORMAL = ("normal", "healthy", "control")
PRESENCE = ("present", "absent")
_YES = ("yes", "y", "true", "present", "positive", "pos", "checked")
_NO = ("no", "n", "false", "absent", "negative", "neg", "unchecked")
_FINDINGS = {
    **dict.fromkeys(NORMAL, (False, False)),
    **dict.fromkeys(["abnormal", "pathological", "pathologic", "ill", "diseased", "unhealthy"], (True, None)),
    **dict.fromkeys(["murmur", "murmurs"], (None, True)),
    "nomurmur": (None, False),
}
"""What a word says for `abnormal` and for `murmur`. A murmur may be innocent, and a disease inaudible."""


@lru_cache(maxsize=4096)  # A table asks for its few column names and label words in every row.
def letters(text: str) -> str:
    """Return the letters and digits of a text, in one letter case."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def spelling(word: str) -> str:
    """Return what a word is compared by: one form for every letter case, spacing, and way to write a number."""
    number = as_number(word)
    if number is not None:
        return f"{Decimal(_plain_number(word)).normalize(_EXACT):f}" if 1e-60 < abs(number) < 1e60 else f"{number:g}"
    text = " ".join(unicodedata.normalize("NFKC", word).casefold().split())
    return EMPTY if text in ("", "empty") else text


def as_number(word: str) -> float | None:
    """Return the number that a spreadsheet wrote as `word`, or None if it is no number."""
    word = _plain_number(word)
    return float(word) if re.fullmatch(r"[+-]?\d+(\.\d+)?([eE][+-]?\d+)?", word) else None


def _plain_number(word: str) -> str:
    return word.replace("\N{MINUS SIGN}", "-").replace(",", ".").lstrip("'")


def has_plain_numbers(column: Iterable[str]) -> bool:
    """Return whether a column's numbers are 0 and 1, or -1 and 1. In any other coding, not even 1 is clear."""
    numbers = set(map(as_number, column)) - {None}
    return numbers <= {0, 1} or numbers <= {-1, 1}


def yes_or_no(word: str) -> bool | None:
    """Return the answer that a word or a plain number is, if it is one."""
    number = as_number(word)
    if number is not None:
        return number == 1 if number in (1, 0, -1) else None
    return letters(word) in _YES if letters(word) in _YES + _NO else None


def is_yes_no_column(column: Iterable[str]) -> bool:
    """Return whether a column holds answers and nothing else, apart from cells without a value."""
    filled = {word for word in set(column) if word.casefold() not in NO_VALUE}
    return bool(filled) and all(yes_or_no(word) is not None for word in filled) and has_plain_numbers(filled)


def finding(word: str) -> dict[str, bool | None] | None:
    """Return what a word such as `normal` says for each built-in task, or None if it is no such word."""
    labels = _FINDINGS.get(letters(word))
    return dict(zip(BUILT_IN, labels, strict=True)) if labels else None

"""Keeping users' text as text in spreadsheets and terminals."""

import difflib
from collections.abc import Iterable, Sequence


def spreadsheet_text(cell: str) -> str:
    """Prefix an apostrophe where a spreadsheet would run the cell as a formula."""
    return f"'{cell}" if cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def printable(text: str) -> str:
    """Spell out control characters and undecodable bytes, so that they cannot steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def some_of(items: Sequence[str], most: int = 5) -> str:
    """Join the first `most` items, and say how many more there are."""
    more = f"; and {len(items) - most} more" if len(items) > most else ""
    return "; ".join(items[:most]) + more


def suggest(word: str, known: Iterable[str]) -> str:
    """Return the remedy for an unknown name: the nearest known one, or all of them."""
    names = list(known)
    close = difflib.get_close_matches(word, names, n=1)
    return f"did you mean {close[0]}?" if close else f"use one of {', '.join(names)}."

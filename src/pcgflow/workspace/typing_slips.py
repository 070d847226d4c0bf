"""Values of params.yaml that are valid YAML, but not what their writer meant, or nothing that DVC can read."""

import re
from collections.abc import Iterator
from datetime import date
from typing import Any

_IN_CURLY_QUOTES = re.compile(r"^[\u2018\u201c\u201e]|^\u201d.*\u201d$")
_NUMBER_WITH_COMMA = re.compile(r"-?\d+(,\d+)+")
_NO_COMMA = "has a comma in a number; write 0.15 or 64000, and not 0,15 or 64,000"


def find_slips(content: Any, path: tuple[Any, ...] = ()) -> Iterator[str]:
    """Yield each such value's place, with the remedy. Under `extra`, only what stops DVC counts."""
    where, is_ours = ".".join(map(str, path)), path[:1] != ("extra",)
    if isinstance(content, dict | list):
        # In {val: 0,15}, the comma ends the value, and 15 is a name without one.
        if is_ours and isinstance(content, dict) and any(type(k) is int and v is None for k, v in content.items()):
            yield f"{where} {_NO_COMMA}"
        for key, value in content.items() if isinstance(content, dict) else enumerate(content):
            yield from find_slips(value, (*path, key))
    elif isinstance(content, date):
        yield f"{where} is a date, which DVC cannot read; put it in quotation marks"
    elif is_ours and isinstance(content, str):
        if _IN_CURLY_QUOTES.search(content):
            yield f"{where} has a word processor's quotation marks, in {content}; type straight ones, or none"
        elif content != content.strip("\xa0") or "\xa0#" in content:
            yield f"{where} has a no-break space, as in text from a web page; type its line again"


def explain_refused_value(value: Any) -> str | None:
    """Return what is wrong with a value that was refused, where that is how it was typed."""
    if value is None:
        return "is empty; give it a value, such as [] or {} for none, or delete its line"
    if isinstance(value, str) and _NUMBER_WITH_COMMA.fullmatch(value):
        return _NO_COMMA
    return None

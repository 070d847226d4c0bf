"""The exports of labelling tools, as plain rows: Label Studio's, REDCap's and Raven's."""

import json
import re
from contextlib import suppress
from typing import Any

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.own.words import yes_or_no

Rows = list[tuple[int, list[str]]]
"""The rows that are not empty, each with its line number."""

_ANSWER_KEYS = ("choices", "labels", "taxonomy", "text", "rating", "number")
_REDCAP_BOX = re.compile(r"___\w+$|\(choice=")
_REDCAP_STATUS = re.compile(r"_complete$|^Complete\?")
_RAVEN_NAME = re.compile(r"(?P<recording>.+?)(\.Table\.\d+)?\.selections\.txt", re.IGNORECASE)


def label_studio_rows(name: str, text: str) -> Rows:
    """Return a row for each annotation of a JSON export, full or minimal. Other JSON has none.

    The number of a row is that of its task in the list. Tasks that were skipped or not yet annotated have no row.
    """
    try:
        tasks = json.loads(text)
    except (ValueError, RecursionError) as error:
        if text.lstrip().startswith("["):
            raise PcgflowError(f"{name} is not valid JSON ({error}); mend it, or export it again.") from None
        return []
    records = []
    for number, task in enumerate(tasks if isinstance(tasks, list) else [], 1):
        if isinstance(task, dict):
            with suppress(AttributeError, KeyError, TypeError):
                records += [(number, record) for record in _records(task)]
    header = list(dict.fromkeys(name for _, record in records for name in record))
    rows = [(number, [_as_text(record.get(name)) for name in header]) for number, record in records]
    return [(0, header), *rows] if rows else []


def _records(task: dict[str, Any]) -> list[dict[str, Any]]:
    if not isinstance(task.get("data"), dict):
        return [task]
    records = []
    for annotation in task.get("annotations") or task.get("completions") or []:
        cells_by_name: dict[str, list[Any]] = {}
        for result in annotation["result"]:
            if "from_name" in result:
                cells_by_name.setdefault(result["from_name"], []).append(result["value"])
        if cells_by_name and not annotation.get("was_cancelled"):
            records.append(task["data"] | cells_by_name)
    return records


def _as_text(value: Any) -> str:
    """Several regions or choices become their distinct words, joined by a plus."""
    if isinstance(value, dict):
        return _as_text([value[key] for key in _ANSWER_KEYS if key in value])
    if isinstance(value, list):
        return " + ".join(dict.fromkeys(filter(None, map(_as_text, value))))
    return "" if value is None else str(value).strip()


def plain_cell(cell: str) -> str:
    """Return the words of a cell in which Label Studio's CSV keeps regions or several choices as JSON."""
    if cell.startswith(("[{", '{"')):
        with suppress(ValueError, RecursionError):
            return _as_text(json.loads(cell)) or cell
    return cell


def unanswered_boxes(row: dict[str, str]) -> list[str]:
    """Return the checkboxes of a REDCap row that are no answer, since their form is not complete and has no tick."""
    unanswered, boxes = [], []
    for name, cell in row.items():
        if _REDCAP_BOX.search(name):
            boxes.append(name)
        elif boxes and _REDCAP_STATUS.search(name):
            if cell.casefold() in ("", "0", "incomplete") and not any(yes_or_no(row[box]) for box in boxes):
                unanswered += boxes
            boxes = []
    return unanswered


def is_raven_table(name: str) -> bool:
    """Return whether a file has the name that Raven gives to a table of selections."""
    return bool(_RAVEN_NAME.fullmatch(name))


def with_raven_file(name: str, rows: Rows) -> Rows:
    """Raven's table for one recording names it in its own name alone. Return the rows with a column for that."""
    match = _RAVEN_NAME.fullmatch(name)
    if not match or not rows or "Selection" not in rows[0][1] or {"Begin File", "Begin Path"} & set(rows[0][1]):
        return rows
    (line, header), *body = rows
    return [(line, ["Begin File", *header]), *((line, [match["recording"], *cells]) for line, cells in body)]

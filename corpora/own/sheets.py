"""Reading CSV, TSV, xlsx and JSON files as people and spreadsheets save them, every cell as text."""

import csv
import io
import logging
import re
import warnings
import zipfile
import zlib
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import chardet

from pcgflow.common.errors import PcgflowError
from pcgflow.common.progress import AS_NOTE
from pcgflow.common.text import printable, some_of
from pcgflow.corpora.own.exports import Rows, label_studio_rows, plain_cell, with_raven_file

log = logging.getLogger(__name__)

MAX_BYTES = 64 * 2**20
HEADER_SEARCH_ROWS = 20
"""Titles and an export's details may push the header so far down."""
_MAX_EXPANDED_BYTES = 4 * MAX_BYTES
_MAX_COLUMNS = 1000
_ZIP_SIGNATURE = b"PK\x03\x04"
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_FORMAT_PART = re.compile(r'"[^"]*"|\\.|General|[0#@]|[-/() A-Z]')
_WITH_UNIT = re.compile(r'^(0|#|General)(\\? "[^"]*"|"[ a-z%][^"]*")$')
_STYLES = "xl/styles.xml"
_PADDING = "\u200b\ufeff\x1a\0"
SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".json")


class Book(NamedTuple):
    """The tables of one file."""

    sheets: dict[str, Iterable[Rows]]
    """Each by its name, with the ways to read it: for a text, one for each delimiter."""
    is_text: bool = False
    guessed_encoding: str | None = None
    """The legacy code page that a text was taken to be in. A few words cannot tell it for certain."""


def is_table(path: Path) -> bool:
    """Return whether a file's name is that of a table, and not of a hidden file or a spreadsheet's lock."""
    return path.suffix.lower() in SUFFIXES and not path.name.startswith((".", "~$"))


def read_book(path: Path, encoding: str | None, quiet: bool = False, content: bytes | None = None) -> Book:
    """Return the tables of a file. With its `content`, the file is not looked for."""
    if (path.stat().st_size if content is None else len(content)) > MAX_BYTES:
        raise PcgflowError(f"{path} is larger than the limit of {MAX_BYTES // 2**20} MiB for a label table; split it.")
    content = path.read_bytes() if content is None else content
    if content.startswith(_ZIP_SIGNATURE):
        return Book(_workbook(path, content, quiet))
    used = encoding or str(chardet.detect(content, max_bytes=MAX_BYTES)["encoding"])
    try:
        text = content.decode(used)
    except (UnicodeError, LookupError):
        cause = f"is not in the encoding {encoding}" if encoding else "is no text in any known encoding"
        raise PcgflowError(f"{path} {cause}; save it as CSV UTF-8 or xlsx.") from None
    guessed = None if encoding or used.lower().startswith(("ascii", "utf")) else used
    if path.suffix.lower() == ".json":
        return Book({path.name: [label_studio_rows(str(path), text)]}, True, guessed)
    return Book({path.name: map(partial(_delimited, path, text), ",;\t|")}, True, guessed)


def _delimited(path: Path, text: str, delimiter: str) -> Rows:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, list(map(_trim, cells))) for cells in reader]
    except csv.Error as error:
        raise PcgflowError(
            f"{path} line {reader.line_num} is not CSV ({error}); look above it for a quotation mark that is not "
            "closed, or save it as xlsx."
        ) from None
    # The fence comes along when a table is copied from a chat or a README.
    rows = [(line, cells) for line, cells in rows if any(cells) and not cells[0].startswith("```")]
    # A spreadsheet that expected another delimiter has put each row into one cell, and quoted it.
    if rows and delimiter in rows[0][1][0] and all(len(cells) == 1 and "\n" not in cells[0] for _, cells in rows):
        rows = [(line, list(map(_trim, next(csv.reader(cells, delimiter=delimiter))))) for line, cells in rows]
    return with_raven_file(path.name, rows)


def _trim(cell: str) -> str:
    cell = cell.strip().strip(_PADDING).strip()
    if cell.startswith('="') and cell.endswith('"'):  # How exports keep leading zeros through Excel.
        return cell[2:-1]
    return plain_cell(cell)


def _workbook(path: Path, content: bytes, quiet: bool) -> dict[str, Iterable[Rows]]:
    """Its visible sheets."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as zipped:
            if sum(member.file_size for member in zipped.infolist()) > _MAX_EXPANDED_BYTES:
                raise PcgflowError(f"{path} expands beyond {_MAX_EXPANDED_BYTES // 2**20} MiB; save it as CSV.")
            plain = _without_looks(zipped)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl reports each feature that it drops.
            book = openpyxl.load_workbook(plain, read_only=True, data_only=True)
            shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            if not quiet and (hidden := [sheet.title for sheet in book.worksheets if sheet not in shown]):
                log.info(
                    "%s", printable(f"Passed over the hidden sheets of {path.name}: {some_of(hidden)}."), extra=AS_NOTE
                )
            has_several = len(book.worksheets) > 1
            return {
                f"{path.name}, sheet {sheet.title}" if has_several else path.name: [_unmerged(sheet)] for sheet in shown
            }
    except (zipfile.BadZipFile, zlib.error, LookupError, TypeError, ValueError, OSError, SyntaxError):
        raise PcgflowError(f"{path} is not a readable xlsx workbook; save it again, or as CSV.") from None


def _without_looks(book: zipfile.ZipFile) -> io.BytesIO:
    """Return the workbook without fills, fonts and borders, which instruments write in forms that openpyxl refuses."""
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as plain:
        for name in dict.fromkeys(book.namelist()):
            content = book.read(name)
            if name == _STYLES:
                styles = ElementTree.fromstring(content)
                styles[:] = [part for part in styles if part.tag.rpartition("}")[2] in ("numFmts", "cellXfs")]
                content = ElementTree.tostring(styles)
            plain.writestr(name, content)
    return copy


def _unmerged(sheet: Any) -> Rows:
    """A cell that is merged over several rows holds for each. openpyxl does not tell of them in its read-only mode."""
    from openpyxl.utils import range_boundaries

    rows = list(_sheet_rows(sheet))
    lines = [line for line, _ in rows]
    with sheet._get_source() as source:
        ranges = _MERGED.findall(source.read())
    for column, top, _, bottom in (range_boundaries(cells.decode()) for cells in ranges):
        start, end = bisect_left(lines, top), bisect_right(lines, bottom)
        if start < end and lines[start] == top and column <= len(first := rows[start][1]):
            for _, cells in rows[start + 1 : end]:
                cells.extend([""] * (column - len(cells)))
                cells[column - 1] = first[column - 1]
    return rows


def _sheet_rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # One formatted cell in a far corner would otherwise pad the sheet to billions of cells.
    for line, row in enumerate(sheet.rows, 1):
        cells = [_shown(cell.value, cell.number_format) for cell in row[:_MAX_COLUMNS]]
        if any(cells):
            yield line, cells


def _shown(value: object, number_format: str | None) -> str:
    """Return a cell as the spreadsheet shows it: 7 under the format 000 is 007, and under "N"000 it is N007.

    A unit after a number is no part of it.
    """
    is_whole = False
    if isinstance(value, int | float) and not isinstance(value, bool) and value == int(value):
        value, is_whole = int(value), True
    text = "" if value is None else _trim(str(value))
    form = _WITH_UNIT.sub(r"\1", (number_format or "").partition(";")[0])
    parts = _FORMAT_PART.findall(form)
    places = [place for place, part in enumerate(parts) if part in (("0", "#", "General") if is_whole else ("@",))]
    if not text or text.startswith("-") or not places or "".join(parts) != form:
        return text
    shown = [part.strip('"').removeprefix("\\") for part in parts]
    for place in reversed(places):  # The digits fill the places from the right, and the first takes the rest.
        text, taken = ("", text) if place == places[0] else (text[:-1], text[-1:])
        shown[place] = taken or ("0" if parts[place] == "0" else "")
    return "".join(shown).strip()

"""Reading CSV, TSV and xlsx files as people and spreadsheets save them, every cell as text."""

import codecs
import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from pcgflow.common.errors import PcgflowError

MAX_BYTES = 64 * 2**20
_MAX_EXPANDED_BYTES = 4 * MAX_BYTES
_MAX_COLUMNS = 1000
_HEADER_SEARCH_ROWS = 20
_SNIFFED_BYTES = 200
_ZIP_SIGNATURE = b"PK\x03\x04"
SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
LEGACY_ENCODINGS = ("cp1252", "cp1250", "cp1251", "gb18030", "big5", "cp932", "cp949", "mac_roman", "cp850")

Rows = list[tuple[int, list[str]]]
"""The rows that are not empty, each with its line number."""


def is_table(path: Path) -> bool:
    """Return whether a file's name is that of a table, and not of a hidden file or a spreadsheet's lock."""
    return path.suffix.lower() in SUFFIXES and not path.name.startswith((".", "~$"))


def read_sheets(path: Path, encoding: str | None, is_header: Callable[[list[str]], bool]) -> list[tuple[str, Rows]]:
    """Return every possible reading of the table from its header on, each with the name of its encoding.

    There is more than one only for a file in a legacy code page, which does not say which one.
    """
    if path.stat().st_size > MAX_BYTES:
        raise PcgflowError(f"{path} is larger than the limit of {MAX_BYTES // 2**20} MiB for a label table; split it.")
    content = path.read_bytes()
    if content.startswith(_ZIP_SIGNATURE):
        rows = _first_table(_workbook(path, content), is_header)
        return [("xlsx", rows)] if rows else []
    readings = []
    for name, text in _decodings(path, content, encoding):
        rows = _first_table((_delimited(path, text, delimiter) for delimiter in ",;\t|"), is_header)
        if rows:
            readings.append((name, rows))
    return readings


def _first_table(candidates: Iterable[Rows], is_header: Callable[[list[str]], bool]) -> Rows:
    """Return the first candidate that has a header near its top, from that header on; no rows if none has."""
    for rows in candidates:
        for start, (_, cells) in enumerate(rows[:_HEADER_SEARCH_ROWS]):
            if is_header(cells):
                return rows[start:]
    return []


def _decodings(path: Path, content: bytes, encoding: str | None) -> list[tuple[str, str]]:
    """Return each distinct text that the bytes may stand for, after the name of its encoding."""
    head = content[:_SNIFFED_BYTES]
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif content.startswith(codecs.BOM_UTF8):
        encoding = "utf-8"
    elif encoding is None and head.count(0) > len(head) / 4:
        # In UTF-16 without a byte order mark, every other byte of Latin text is zero.
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    texts: dict[str, str] = {}
    for name in [encoding] if encoding else ["utf-8", *LEGACY_ENCODINGS]:
        try:
            texts.setdefault(content.decode(name).lstrip("\ufeff").rstrip("\x1a"), name)
        except UnicodeError:
            continue
        if name == "utf-8":
            break
    if not texts:
        raise PcgflowError(f"{path} is not {encoding or 'readable'} text; save it as CSV UTF-8 or xlsx.")
    return [(name, text) for text, name in texts.items()]


def _delimited(path: Path, text: str, delimiter: str) -> Rows:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [_trim(cell) for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise PcgflowError(
            f"{path} line {reader.line_num} is not CSV ({error}); save it as CSV UTF-8 or xlsx."
        ) from None
    return [(line, cells) for line, cells in rows if any(cells)]


def _trim(cell: str) -> str:
    cell = cell.strip().strip("\u200b\ufeff").strip()
    kept_as_text = re.fullmatch(r'="(.*)"', cell)  # How exports keep leading zeros through Excel.
    return kept_as_text[1] if kept_as_text else cell


def _workbook(path: Path, content: bytes) -> list[Rows]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as zipped:
            if sum(member.file_size for member in zipped.infolist()) > _MAX_EXPANDED_BYTES:
                raise PcgflowError(f"{path} expands beyond {_MAX_EXPANDED_BYTES // 2**20} MiB; save it as CSV.")
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        return [list(_sheet_rows(sheet)) for sheet in book.worksheets]
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError):
        raise PcgflowError(f"{path} is not a readable xlsx workbook; save it again, or as CSV.") from None


def _sheet_rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # One formatted cell in a far corner would otherwise pad the sheet to billions of cells.
    for line, row in enumerate(sheet.rows, 1):
        cells = [_shown(cell.value, cell.number_format) for cell in row[:_MAX_COLUMNS]]
        if any(cells):
            yield line, cells


def _shown(value: object, number_format: str | None) -> str:
    """Return a cell as the spreadsheet shows it: 7 under the format 000 is 007."""
    if isinstance(value, int | float) and not isinstance(value, bool) and value == int(value):
        digits = str(int(value))
        if number_format and set(number_format) == {"0"}:
            return digits.zfill(len(number_format))
        return digits
    return "" if value is None else _trim(str(value))

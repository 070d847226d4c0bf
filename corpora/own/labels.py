"""What the column names and label words of a team's table mean."""

import re
import unicodedata
from collections.abc import Iterable

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.tasks import Task

Labels = tuple[bool | None, bool | None]
"""Abnormal and murmur; None where the label does not say."""

_COLUMNS = {
    "file": "file filename filepath path fname audio audiofile wav wavfile recording recordingname record recordname",
    "label": "label class diagnosis category target outcome result finding status condition",
    "abnormal": "abnormal isabnormal",
    "murmur": "murmur hasmurmur murmurpresent",
    "patient": "patient patientid patientno patientnumber subject subjectid person personid participant participantid",
    "source": "source device stethoscope site hospital clinic centre center",
}
_NORMAL = ("normal", "healthy", "control")
_ABNORMAL = ("abnormal", "pathological", "pathologic", "ill", "diseased", "unhealthy")
_YES = ("yes", "y", "true", "present", "positive", "pos")
_NO = ("no", "n", "false", "absent", "negative", "neg")
_NO_PATIENT = ("", "-", "?", "na", "n/a", "#n/a", "nan", "none", "null", "unknown")
KNOWN_WORDS = "normal, abnormal, murmur, no murmur, yes/no, present/absent, 1/0 or 1/-1"


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def find_columns(header: list[str]) -> dict[str, int]:
    """Return the position of each known column. Of two synonyms the more usual one wins."""
    names = [_letters(cell) for cell in header]
    positions = {}
    for column, synonyms in _COLUMNS.items():
        present = [name for name in synonyms.split() if name in names]
        if present:
            positions[column] = names.index(present[0])
    return positions


def is_header(cells: list[str]) -> bool:
    """Return whether a row names a file column and a label column."""
    columns = find_columns(cells)
    return "file" in columns and bool({"label", "abnormal", "murmur"} & set(columns))


def as_number(word: str) -> float | None:
    """Return the number that a spreadsheet wrote as `word`, or None if it is no number."""
    word = word.replace("\N{MINUS SIGN}", "-").replace(",", ".").lstrip("'")
    return float(word) if re.fullmatch(r"[+-]?\d+(\.\d+)?([eE][+-]?\d+)?", word) else None


def numeric_reading(words: Iterable[str]) -> str | None:
    """Say how the numbers among `words` are read, for the log. Refuse any other coding than 0/1 and -1/1."""
    parsed = [as_number(word) for word in words]
    numbers = {number for number in parsed if number is not None}
    if not (numbers <= {0, 1} or numbers <= {-1, 1}):
        listed = ", ".join(f"{number:g}" for number in sorted(numbers)[:6])
        raise PcgflowError(f"the numeric labels {listed} are ambiguous; use words, 0/1 or -1/1")
    if not numbers:
        return None
    negative = -1 if -1 in numbers else 0
    return f"1 as ill and {negative} as not"


def read_label(word: str, task: Task) -> Labels | None:
    """Return the labels that a word gives, or None for an unknown word. Yes, no and numbers answer `task`."""
    number = as_number(word)
    letters = _letters(word)
    if number in (1, 0, -1) or letters in _YES + _NO:
        ill = number == 1 or letters in _YES
        return (ill, None) if task == "abnormal" else (None, ill)
    if letters in _NORMAL:
        return False, False
    if letters in _ABNORMAL:
        return True, None
    if letters in ("murmur", "murmurs"):
        return None, True
    if letters == "nomurmur":
        return None, False
    return None


def read_patient(cell: str) -> str | None:
    """Return the patient that a cell names, if any."""
    return None if cell.casefold() in _NO_PATIENT else cell


def one_spelling(patient: str) -> str:
    """Return one form for all that a spreadsheet may make of an ID: 007 and 7, or 1234 and 1,234."""
    if re.fullmatch(r"[1-9]\d{0,2}([,.\s']\d{3})+", patient):
        return re.sub(r"\D", "", patient)
    return re.sub(r"^0*(\d+)([.,]0+)?$", r"\1", patient.casefold())

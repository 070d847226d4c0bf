"""What names a patient and a chest site, in a cell or in a file's name."""

import re
import unicodedata
from decimal import Decimal
from pathlib import PurePosixPath

from pcgflow.corpora.own.words import NO_VALUE, SPREADSHEET_ERROR, letters

NAME_WITH_PATIENT = re.compile(r"(.+)_(AV|PV|TV|MV|Phc)(_\d+)?", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(SPREADSHEET_ERROR)
CHEST_SITE = re.compile(
    r"(av|pv|tv|mv|phc|aor|aorta|aortic|pul|pulm|pulmonic|pulmonary|tri|tricuspid|mit|mitral|apex|erbs?"
    r"|rusb|lusb|llsb)(area|valve|point|site)?"
)
_VALVES = {"AV": r"av?|aor.*|rusb", "PV": r"pv?|pul.*|lusb", "TV": r"tv?|tri.*|llsb", "MV": r"mv?|mit.*|apex"}


def read_patient(cell: str) -> str | None:
    """Return the patient that a cell names, if any."""
    return None if cell.casefold() in NO_VALUE or _SPREADSHEET_ERROR.fullmatch(cell) else cell


def one_spelling(patient: str) -> str:
    """Return one form for all that a spreadsheet may make of an ID: 007 and 7, or 1234 and 1,234."""
    patient = unicodedata.normalize("NFKC" if patient.isdecimal() else "NFC", patient)  # NFKC for full-width digits.
    if re.fullmatch(r"\d([.,]\d+)?E\+\d\d", patient, re.IGNORECASE):
        return f"{Decimal(patient.replace(',', '.')).normalize():f}"
    if re.fullmatch(r"[1-9]\d{0,2}([,.\s']\d{3})+", patient):
        return re.sub(r"\D", "", patient)
    return re.sub(r"^0*(\d+)([.,]0+)?$", r"\1", patient.casefold())


def own_group(listed: str) -> str:
    """Return a patient such as `own/007` as manifests have them and as models remember them."""
    folder, _, patient = listed.partition("/")
    return f"{folder}/{one_spelling(patient)}"


def patient_in_name(name: str) -> str | None:
    """Return the patient of a file that is named as CirCor's are, such as `2530_AV.wav`."""
    match = NAME_WITH_PATIENT.fullmatch(PurePosixPath(name).stem)
    return match[1] if match else None


def is_chest_site(text: str) -> bool:
    """Return whether a text is a usual name of a place on the chest."""
    return bool(CHEST_SITE.fullmatch(letters(text)))


def chest_site(stated: object, file_name: str | None) -> str:
    """Return a recording's chest site: the one that is stated, or else that in its file's name, or else nothing.

    It is AV, PV, TV or MV whatever those are called, and for any other site its own letters.
    """
    name = letters(stated if isinstance(stated, str) and stated else site_in_name(file_name or "") or "")
    return next((usual for usual, pattern in _VALVES.items() if re.fullmatch(pattern, name)), name)


def site_in_name(name: str) -> str | None:
    """Return the chest site that a file's name ends with, if any. A number may follow it."""
    parts = [part for part in re.findall(r"[^\W\d_]+", PurePosixPath(name).stem) if part.casefold() != "pcg"]
    return parts[-1] if parts and is_chest_site(parts[-1]) else None

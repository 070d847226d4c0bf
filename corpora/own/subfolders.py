"""Reading a folder whose subfolders are the labels: `label/[diagnosis/][patient/]file`."""

import logging
import re
from collections import Counter
from collections.abc import Collection

from pcgflow.common.text import some_of
from pcgflow.corpora.own.fixed_splits import split_named
from pcgflow.corpora.own.listing import Entry, Listing
from pcgflow.corpora.own.patient_ids import is_chest_site
from pcgflow.corpora.own.words import PRESENCE, finding, letters, spelling, yes_or_no

log = logging.getLogger(__name__)

_DIAGNOSIS = re.compile(
    r"n|as|ar|ai|ms|mr|md|mvp|tr|ts|pr|ps|vsd|asd|pda|tof|hcm|cad|rhd|chd|other|mixed|innocent|benign|extra\w*"
    r"|\w*(stenosis|regurgitation|insufficiency|prolapse|defect|disease|murmur|systolic|diastolic)"
)
_FOLD = re.compile(r"(fold|split)\d+")
_MOST_FILES_OF_A_PATIENT = 30
_LABEL, _DIAGNOSIS_COLUMN = "the subfolders", "the folders inside them"


def read_subfolders(names: Collection[str], given_words: Collection[str]) -> Listing:
    """Return the listing of the files with these names. `given_words` are those that the user has named."""
    given = set(map(spelling, given_words))
    folders = {name: [part for part in name.split("/")[:-1] if not _is_split(part, given)] for name in names}
    depth = _label_depth(list(folders.values()), given)
    folders = {name: parts[depth:] for name, parts in folders.items()}
    inner = Counter(parts[1] for parts in folders.values() if len(parts) > 1)
    has_diagnoses = 2 * sum(_is_diagnosis(word, given) for word in inner) > len(inner)
    has_sites = bool(inner) and all(map(is_chest_site, inner))
    if not has_diagnoses and not has_sites:
        _warn_of_large_patients(inner)

    entries, problems = [], []
    for name, parts in folders.items():
        if not parts:
            problems.append(f"{name} has no label, as it lies in no label's folder")
            continue
        label, *rest = parts
        cells = {"murmur" if letters(label) in PRESENCE else _LABEL: label}
        if has_diagnoses:
            cells[_DIAGNOSIS_COLUMN] = rest.pop(0) if rest else label
        site = rest.pop(0) if has_sites and rest else None
        entries.append(Entry(name, cells, rest[0] if rest else None, site=site))
    roles = {
        "diagnoses": has_diagnoses and _DIAGNOSIS_COLUMN,
        "chest sites": has_sites and _DIAGNOSIS_COLUMN,
        "patients": any(entry.patient for entry in entries) and "their folders",
    }
    return Listing(_LABEL, entries, {role: where for role, where in roles.items() if where}, _LABEL, problems)


def _is_split(word: str, given: set[str]) -> bool:
    return bool(split_named(word) or _FOLD.fullmatch(letters(word))) and spelling(word) not in given


def _is_label(word: str, given: set[str]) -> bool:
    return spelling(word) in given or finding(word) is not None or yes_or_no(word) is not None


def _is_diagnosis(word: str, given: set[str]) -> bool:
    return spelling(word) in given or finding(word) is not None or bool(_DIAGNOSIS.fullmatch(letters(word)))


def _label_depth(folders: list[list[str]], given: set[str]) -> int:
    """Folders such as `data/` or `train/` may stand above the labels. A number there is more likely a patient's."""
    levels = [
        {parts[depth] for parts in folders if len(parts) > depth} for depth in range(max(map(len, folders), default=0))
    ]
    for depth, words in enumerate(levels):
        if any(_is_label(word, given) and (depth == 0 or not word.isdigit()) for word in words):
            return depth
    return next((depth for depth, words in enumerate(levels) if len(words) > 1), 0)


def _warn_of_large_patients(files_by_folder: Counter[str]) -> None:
    large = [name for name, count in files_by_folder.items() if count > _MOST_FILES_OF_A_PATIENT]
    if large:
        log.warning(
            "Took the folders %s for patients, though each has over %d recordings; if they are diagnoses, "
            "name them as ill or healthy words.",
            some_of(large),
            _MOST_FILES_OF_A_PATIENT,
        )

"""One small clinic in each documented layout, for the tests that give it to every way in."""

import json

import openpyxl

from support.sounds import write_heart, write_noise

PEOPLE = ("007", "012", "023", "034")
SITES = ("AV", "MV")


def has_murmur(person):
    return PEOPLE.index(person) % 2 == 1


def _class(person):
    return "murmur" if has_murmur(person) else "normal"


def _neutral(person, site):
    return f"r{2 * PEOPLE.index(person) + SITES.index(site)}.wav"


def _rows(line):
    return [line(person, site) for person in PEOPLE for site in SITES]


def _workbook(file):
    book = openpyxl.Workbook()
    for row in [["file", "patient", "murmur"], *_rows(lambda p, s: [_neutral(p, s), int(p), int(has_murmur(p))])]:
        book.active.append(row)
        book.active.cell(book.active.max_row, 2).number_format = "000"
    book.save(file)


def _label_studio():
    tasks = _rows(lambda p, s: {"audio": f"/data/upload/1/0123abcd-{p}_{s}.wav", "label": _class(p), "annotator": 1})
    return [json.dumps(tasks)]


LAYOUTS = {
    "a row per recording": (
        _neutral,
        {"labels.csv": ["file,patient,murmur", *_rows(lambda p, s: f"{_neutral(p, s)},{p},{has_murmur(p):d}")]},
    ),
    "a row per patient with columns of files": (
        _neutral,
        {
            "study.csv": [
                "Study no;murmur;Take 1;Take 2",
                *(f"{p};{has_murmur(p):d};{_neutral(p, 'AV')};{_neutral(p, 'MV')}" for p in PEOPLE),
            ]
        },
    ),
    "a row per patient whose files start with the ID": (
        lambda p, s: f"audio/{p}-{SITES.index(s)}.wav",
        {"people.csv": ["Patient ID,murmur", *(f"{p},{has_murmur(p):d}" for p in PEOPLE)]},
    ),
    "no header": (lambda p, s: f"{p}_{s}.wav", {"REFERENCE.csv": _rows(lambda p, s: f"{p}_{s},{_class(p)}")}),
    "a folder per label and patient": (lambda p, s: f"{_class(p)}/{p}/{SITES.index(s)}.wav", {}),
    "a folder per label, and IDs in two spellings": (
        lambda p, s: f"{_class(p)}/{p if s == 'AV' else int(p)}_{s}.wav",
        {},
    ),
    "a workbook": (_neutral, {"labels.xlsx": _workbook}),
    "a tool's export": (lambda p, s: f"{p}_{s}.wav", {"export.json": _label_studio()}),
}
"""How each names a person's file for a chest site, and its tables as lines or as a function that writes one."""


def write_layout(folder, layout):
    """Return each audio file's person by its name from the folder. The audio is the same in every layout."""
    name_file, tables = LAYOUTS[layout]
    people = {name_file(person, site): person for person in PEOPLE for site in SITES}
    for seed, (name, person) in enumerate(people.items()):
        write_heart(folder / name, seed, 5, rate_bpm=62 + 3 * seed, murmur="systolic" if has_murmur(person) else None)
    write_noise(folder / name_file(PEOPLE[2], "MV"))
    for name, table in tables.items():
        if callable(table):
            table(folder / name)
        else:
            (folder / name).write_text("\n".join(table))
    return people

"""Each documented layout gives every way in the same people, verdicts and metrics."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from typer.testing import CliRunner

import pcgflow
from pcgflow.cli import app
from pcgflow.corpora.catalog import import_corpus
from pcgflow.corpora.index import build_manifest
from pcgflow.corpora.own.patients import identify_dropped
from pcgflow.corpora.params import CorporaParams, IndexParams
from pcgflow.corpora.simulated import traces
from support.layouts import LAYOUTS, write_layout
from support.sounds import write_heart

METRICS = [prefix + name for prefix in ("", "patient_") for name in ("auroc", "sensitivity", "specificity", "macc")]


def printed_rows(*command):
    done = CliRunner().invoke(app, [*map(str, command), "--by", "patient", "--format", "jsonl"], catch_exceptions=False)
    return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    """The metrics of the plainest layout, and its people's verdicts from the function that is told whose is what."""
    folder = tmp_path_factory.mktemp("plain")
    people = write_layout(folder, next(iter(LAYOUTS)))
    files = {person: [folder / name for name in people if people[name] == person] for person in people.values()}
    verdicts = {int(person): pcgflow.predict_patient(own, task="murmur") for person, own in files.items()}
    assert {row.label for row in verdicts.values()} == {"murmur", "normal", "unsure"}
    result = pcgflow.evaluate(folder, task="murmur")
    return {person: (row.label, row.probability) for person, row in verdicts.items()}, [
        getattr(result, name) for name in METRICS
    ]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_way_in_gives_the_same_people_verdicts_and_metrics(tmp_path, layout, expected):
    folder, (verdicts, metrics) = tmp_path / "data/own", expected
    people = {name: int(person) for name, person in write_layout(folder, layout).items()}

    def by_name(paths, patients):
        return {
            Path(path).relative_to(folder).as_posix(): int(patient)
            for path, patient in zip(paths, patients, strict=True)
        }

    rows = printed_rows("predict", folder, "--task", "murmur")
    assert {int(row["patient"]): (row["label"], row["probability"]) for row in rows} == verdicts
    measured = pcgflow.measure(folder, by="patient")
    assert measured["murmur_probability"].tolist() == [row["probability"] for row in rows]

    result = pcgflow.evaluate(folder, task="murmur")
    shown, loaded = result.predictions, pcgflow.load_recordings(folder, "murmur").table
    assert by_name(shown["path"], shown["patient"]) == by_name(loaded["path"], loaded["patient"]) == people
    assert {int(row.patient): (row.patient_label, row.patient_probability) for row in shown.itertuples()} == verdicts
    assert [getattr(result, name) for name in METRICS] == metrics

    tables = {f"dropped/{name}": (folder / name).read_bytes() for name in LAYOUTS[layout][1]}
    dropped = identify_dropped([f"dropped/{name}" for name in people], tables)
    assert {name.removeprefix("dropped/"): int(given.patient) for name, given in dropped.items()} == people

    import_corpus("own", CorporaParams(use=["own"], own={"task": "murmur"}), tmp_path, tmp_path / "data/raw/own")
    manifest = build_manifest(tmp_path, ["own"], IndexParams())[0]
    assert {row.id.removeprefix("own/"): int(row.group.removeprefix("own/")) for row in manifest.itertuples()} == people


def write_takes(folder, names):
    for seed, name in enumerate(names):
        write_heart(folder / name, seed, 3, rate_bpm=60 + 5 * seed)


def test_a_teams_own_words_are_classes_and_no_people(tmp_path):
    write_takes(tmp_path, [f"{('clear', 'soft', 'odd')[number % 3]}/r{number}.wav" for number in range(6)])
    with pytest.raises(pcgflow.PcgflowError, match="are people or classes"):
        pcgflow.Classifier.load().predict(tmp_path, by="patient")
    rows = printed_rows("predict", tmp_path, "--ill", "soft", "--healthy", "clear", "--skip", "odd")
    result = pcgflow.evaluate(tmp_path, ill="soft", healthy="clear", skip="odd")
    assert sorted(row["patient"] for row in rows) == sorted(result.predictions["path"]) and result.patients == 4
    assert all("not of a person" in row["note"] for row in rows)
    assert (result.people_known, result.intervals, result.patient_auroc) == (
        False,
        {},
        None,
    ) and result.auroc is not None
    assert result.predictions["patient_label"].isna().all()
    vouched = pcgflow.evaluate(tmp_path, ill="soft", healthy="clear", skip="odd", columns={"patient": ""})
    assert vouched.patient_auroc == result.auroc and "patient_auroc" in vouched.intervals
    with pytest.raises(pcgflow.PcgflowError, match="name no label"):
        pcgflow.measure(tmp_path, by="patient", ill="sofft")


def test_a_named_column_gives_the_same_people_everywhere(tmp_path):
    write_takes(tmp_path, [f"r{number}.wav" for number in range(6)])
    lines = [f"r{number}.wav,B{number % 2 * 10 + number // 4},{number % 2}" for number in range(6)]
    (tmp_path / "labels.csv").write_text("\n".join(["file,Bed,murmur", *lines]))
    beds = set(pcgflow.evaluate(tmp_path, columns={"patient": "Bed"}).predictions["patient"])
    for command in ("predict", "measure"):
        assert {row["patient"] for row in printed_rows(command, tmp_path, "--column", "patient=Bed")} == beds
    assert len(beds) == 4
    with pytest.raises(pcgflow.PcgflowError, match="did you mean Bed"):
        pcgflow.measure(tmp_path, by="patient", columns={"patient": "Bad"})
    with pytest.raises(pcgflow.PcgflowError, match="add --by patient"):
        pcgflow.Classifier.load().predict(tmp_path, columns={"patient": "Bed"})


@pytest.mark.parametrize(
    ("column", "cells", "is_one"),
    [
        ("sex", ("M", "F"), False),
        ("Age (years)", ("30", "75"), False),
        ("DOB", ("1990-01-01", "1991-01-01"), False),
        ("gender", ("F", "female"), True),
        ("age", ("30", "32"), True),
    ],
)
def test_one_id_for_two_people_is_refused_by_name(tmp_path, column, cells, is_one):
    write_takes(tmp_path, ["a.wav", "b.wav"])
    (tmp_path / "labels.csv").write_text("file,patient,murmur,{}\na,62,0,{}\nb,62,1,{}".format(column, *cells))
    for count_rows in (
        lambda: len(pcgflow.measure(tmp_path, by="patient")),
        lambda: pcgflow.load_recordings(tmp_path).table["patient"].nunique(),
    ):
        if is_one:
            assert count_rows() == 1
        else:
            with pytest.raises(pcgflow.PcgflowError, match="the patients 62 each have several values"):
                count_rows()


def test_an_id_is_what_the_sheet_shows(tmp_path):
    shown = {
        '"N"000': "N001",
        r"\S000": "S001",
        '000"b"': "001b",
        '"K-"General': "K-1",
        r"00\-00": "00-01",
        "000": "001",
    }
    write_takes(tmp_path, [f"r{number}.wav" for number in range(len(shown))])
    book = openpyxl.Workbook()
    book.active.append(["file", "patient", "murmur", "weight"])
    for number, form in enumerate(shown):
        book.active.append([f"r{number}.wav", 1, number % 2, 70])
        book.active.cell(number + 2, 2).number_format = form
        book.active.cell(number + 2, 4).number_format = '0" kg"'
    book.save(tmp_path / "labels.xlsx")
    table = pcgflow.load_recordings(tmp_path).table
    assert (table["patient"].tolist(), set(table["weight"])) == (list(shown.values()), {70})


@pytest.mark.parametrize("method", ["network", "springer"])
def test_segment_finds_no_beats_where_predict_finds_no_heart(method):
    trace = traces.trace(next(iter(traces.KINDS)), 12, np.random.default_rng(0))
    found = pcgflow.segment(trace, 2000, method=method)
    assert pcgflow.predict(trace, 2000).probability is None
    assert (found.heart_rate_bpm, found.states, "heartbeat" in found.note) == (None, [], True)

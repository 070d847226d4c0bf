"""A team under audit: three runs on a changing folder with no commit by hand, and then a patient withdraws."""

import json
import shutil
import signal
import sys

import pandas as pd
import pytest
import requests

import pcgflow
from pcgflow.common.hashing import name_hash
from support.servers import serving
from support.sounds import write_clinic
from support.workspaces import (
    GIT,
    aliases,
    call,
    contents,
    files_in,
    refusal,
    registry_of,
    set_models,
    set_params,
    stages_run,
    until,
)

pytestmark = pytest.mark.slow

MODEL = "data/models/abnormal/energy_logistic"
LOCKED = range(10)
LEAVER = 25
"""Joins before the second run."""
KILLED_HALF_WAY = """
import os, signal, pcgflow.cli
from pcgflow.workspace.dvc_cache import ObjectStore
remove = ObjectStore.remove
ObjectStore.remove = lambda store, name: os.kill(os.getpid(), signal.SIGKILL) if name.endswith(".dir") else remove(store, name)
pcgflow.cli.main()
"""  # noqa: E501


def patient(number):
    return f"QZ{number:02d}X907"


def write_patients(folder, count):
    shutil.rmtree(folder, ignore_errors=True)
    write_clinic(folder, count)
    table = pd.read_csv(folder / "labels.csv")
    names = [f"take-{patient(number)[::-1]}.wav" for number in range(count)]
    for old, new in zip(table["file"], names, strict=True):
        (folder / old).rename(folder / new)
    split = ["Test" if number in LOCKED else "Training" for number in range(count)]
    table = table.assign(file=names, patient=list(map(patient, range(count))), Set=split)
    table.to_csv(folder / "labels.csv", index=False)


def traced(folder, *arguments):
    return json.loads(call(folder, "pcgflow", "trace", *arguments, "--format", "json").stdout)


@pytest.fixture(scope="module")
def audited(tmp_path_factory, prefect_variables):
    """The folder with `study`, `clinic` and both remotes, and each run's model and version. The tests go in order."""
    top, runs = tmp_path_factory.mktemp("audit"), []
    study, clinic = top / "study", top / "clinic"
    write_patients(clinic, 24)
    pcgflow.init(study, own=clinic)
    set_models(study, "abnormal-energy_logistic")
    set_params(study, {"train.budget": "cpu", "evaluate.resamples": 100, "evaluate.folds": 2})
    assert "nowhere to push" in refusal(study, "pcgflow", "schedule", "--push")
    call(top, "git", "init", "--bare", "code.git")
    call(study, "git", "remote", "add", "origin", top / "code.git")
    call(study, "dvc", "remote", "add", "--default", "shelf", "../shelf")
    index = (study / ".git/index").read_bytes()
    for count in (24, 28, 32):
        write_patients(clinic, count)
        # The run that brings the leaver has the embedded Prefect, whose database must forget them too.
        call(study, "pcgflow", "run", "--push", **({} if count == 28 else prefect_variables))
        runs.append((contents(study / MODEL), aliases(study)["challenger"]))
        call(
            study,
            "pcgflow",
            "promote",
            "--task",
            "abnormal",
            "--version",
            runs[-1][1],
            "--force",
            "--reason",
            f"signed for {count}",
        )
    assert ((study / ".git/index").read_bytes(), call(study, "git", "branch").stdout) == (index, "")
    return top, runs


def test_trace_names_the_data_and_the_decisions_and_the_test_set_stayed_locked(audited):
    top, ((_, first), *_) = audited
    study = top / "study"
    trace = traced(study, first, "--recordings", top / "used.csv")
    assert (trace["data"]["recordings"], trace["missing"]) == ({"folds": 14, "test": 10}, [])
    assert any("signed for 24" in text for text in trace["decisions"]) or "promoted" in trace["decisions"][0]
    assert traced(study, trace["model_digest"][:12])["version"] == first
    assert f"Commit:     {trace['commit']}" in call(study, "pcgflow", "trace", first).stdout
    used = pd.read_csv(top / "used.csv").set_index("patient")
    assert used["role"].to_dict() == {patient(number): "test" if number in LOCKED else "folds" for number in range(24)}
    assert used["label"].to_dict() == {patient(number): ("abnormal", "normal")[number % 2] for number in range(24)}
    assert [row["role"] for row in traced(study, "--patient", patient(0))] == ["test"] * 3
    assert [row["role"] for row in traced(study, "--patient", patient(LEAVER).lower())] == ["train"] * 2
    board = pd.read_csv(study / "reports/leaderboard.csv").query("architecture == 'energy_logistic'")
    assert dict(zip(board["split"], board["own_people"], strict=True)) == {"val": 22, "test": 10}


def test_neither_the_registry_nor_a_model_gives_an_id_away(audited):
    study = audited[0] / "study"
    groups = [f"own/{patient(number).lower()}" for number in range(32)]
    tells = [form.encode() for group in groups for form in (group[4:], name_hash(group))] + [b"take-"]
    for file in [study / "mlflow.db", *files_in(study / "mlartifacts", study / "data/models")]:
        assert not [tell for tell in tells if tell in file.read_bytes().lower()], file


@pytest.mark.usefixtures("running_prefect")
def test_after_cleaning_the_first_version_comes_back_from_the_remotes_alone_with_the_same_weights(audited, tmp_path):
    top, ((weights, first), *_) = audited
    call(top / "study", "pcgflow", "clean", "--days", 0)
    assert call(top / "study", "dvc", "status", "--cloud", "--json").stdout.strip() == "{}"
    traced(top / "study", first, "--restore", tmp_path / "from-the-cache")

    other = shutil.copytree(top / "study", top / "other", ignore=shutil.ignore_patterns(".git", "cache", "data"))
    call(other, "git", "init")
    call(other, *GIT, "remote", "add", "origin", top / "code.git")
    then = tmp_path / "then"
    traced(other, first, "--restore", then)
    shutil.rmtree(other)
    assert contents(then / MODEL) == contents(tmp_path / "from-the-cache" / MODEL) == weights
    assert stages_run(call(then, "dvc", "repro", "evaluate").stdout) == ["check"]
    shutil.rmtree(then / MODEL)
    stage = "train@abnormal-energy_logistic"
    assert stages_run(call(then, "dvc", "repro", "--force", "--single-item", "download@own", stage).stdout)[-1] == stage
    assert (contents(then / MODEL), len(list(then.glob("data/raw/own/audio/*")))) == (weights, 24)


def test_forget_leaves_no_byte_of_the_person_and_no_alias_on_what_learnt_from_them(audited, prefect_variables):
    top, ((_, first), (_, second), (_, third)) = audited
    study, who = top / "study", patient(LEAVER)
    audio = (top / f"clinic/take-{who[::-1]}.wav").read_bytes()
    (study / ".pcgflow/logs/0.log").write_text(f"take-{who[::-1]}.wav of {who} is quiet, unlike {patient(1)}.")

    def holders():
        tells = [audio[1000:1100], who.lower().encode(), who[::-1].lower().encode()]
        files = [file for file in files_in(study, top / "shelf", top / "code.git") if "pages" not in file.parts]
        found = []
        for file in files:
            content = file.read_bytes()
            if content.startswith(b"PAR1"):  # Compression would hide a name.
                content += pd.read_parquet(file).drop(columns="data", errors="ignore").to_csv().encode()
            if any(tell in content or tell in (content + bytes(file)).lower() for tell in tells):
                found.append(file)
        return found

    before = holders()
    assert {file.relative_to(top).parts[:2] for file in before} >= {("study", ".dvc"), ("shelf", "files")}
    assert "check the ID" in refusal(study, "pcgflow", "forget", "nobody", "--yes")
    said = call(study, "pcgflow", "forget", who, "--dry-run").stdout
    assert (
        f"Bar pcgflow-abnormal/{third}, which learnt from them, from every alias. It loses challenger, champion" in said
    )
    assert "DVC's remote shelf; add --remote" in said
    call(study, "bash", "-c", f"echo n | pcgflow forget {who}", status=1)
    assert holders() == before

    with serving(study, "--log", top / "answers.jsonl") as url:

        def answer():
            return requests.post(f"{url}/predict", files={"file": ("secret.wav", audio)}, timeout=60).json()

        assert answer()["model"].startswith(f"pcgflow-abnormal/{third}")
        call(study, sys.executable, "-c", KILLED_HALF_WAY, "forget", who, "--yes", "--remote", status=-signal.SIGKILL)
        last = until(lambda: (row := answer())["model"].startswith(f"pcgflow-abnormal/{first} ") and row)
    logged = json.loads((top / "answers.jsonl").read_text().splitlines()[-1])
    assert [logged[name] for name in ("label", "probability", "model")] == [
        last[n] for n in ("label", "probability", "model")
    ]
    assert (logged["route"], "secret" in json.dumps(logged)) == ("/predict", False)

    call(study, "pcgflow", "forget", who, "--yes", "--remote")
    assert holders() == []
    assert (study / ".pcgflow/logs/0.log").read_text() == f"[withdrawn] of [withdrawn] is quiet, unlike {patient(1)}."
    assert aliases(study) == {"champion": first}
    assert "learnt from a person who withdrew" in refusal(
        study, "pcgflow", "promote", "--task", "abnormal", "--version", third, "--force"
    )
    assert "its data is not whole" in refusal(study, "pcgflow", "trace", second, "--restore", top / "second")
    assert traced(study, first, "--recordings", top / "used.csv")["missing"] == []

    registry_of(study).client.set_registered_model_alias("pcgflow-abnormal", "staging", str(third))
    (top / f"clinic/take-{patient(12)[::-1]}.wav").unlink()
    (top / f"clinic/take-{patient(0)[::-1]}.wav").unlink()
    done = call(study, "pcgflow", "run", "--push", **prefect_variables)
    assert holders() == []
    assert len(pd.read_parquet(study / "data/recordings.parquet")) == 29
    assert f"1 own recordings that pcgflow-abnormal/{first} learnt from are gone" in done.stdout
    assert "staging" not in registry_of(study).client.get_registered_model("pcgflow-abnormal").aliases
    assert traced(study, "challenger")["data"]["recordings"] == {"folds": 20, "test": 9}

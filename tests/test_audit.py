"""A team under audit: three runs on a changing folder with no commit by hand, and then a patient withdraws."""

import json
import shutil
import signal
import sys

import pandas as pd
import pytest
import requests

from pcgflow.common.hashing import name_hash
from support.audits import LEAVER, LOCKED, MODEL, commit_all, holders, patient, take, tells_of
from support.guides import AUTHOR
from support.servers import serving
from support.workspaces import GIT, aliases, call, contents, files_in, refusal, registry_of, stages_run, until

KILLED_HALF_WAY = """
import os, signal, pcgflow.cli
from pcgflow.workspace import dvc_remotes
remove = dvc_remotes.remove
dvc_remotes.remove = lambda file: remove(file) if file.suffix == ".dir" else os.kill(os.getpid(), signal.SIGKILL)
pcgflow.cli.main()
"""


def traced(folder, *arguments):
    return json.loads(call(folder, "pcgflow", "trace", *arguments, "--format", "json").stdout)


def test_trace_names_the_data_and_the_decisions_and_the_test_set_stayed_locked(audited):
    top, study, _, (first, *_) = audited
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
    study = audited.study
    groups = [f"own/{patient(number).lower()}" for number in range(32)]
    tells = [form.encode() for group in groups for form in (group[4:], name_hash(group))] + [b"take-"]
    for file in [study / "mlflow.db", *files_in(study / "mlartifacts", study / "data/models")]:
        assert not [tell for tell in tells if tell in file.read_bytes().lower()], file


@pytest.mark.usefixtures("running_prefect")
def test_after_cleaning_the_first_version_comes_back_from_the_remotes_alone_with_the_same_weights(audited, tmp_path):
    top, _, (weights, *_), (first, *_) = audited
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
    top, study, _, (first, second, third) = audited
    who, audio, tells = patient(LEAVER), (top / "clinic" / take(LEAVER)).read_bytes(), tells_of(top, LEAVER)
    (study / ".pcgflow/logs/0.log").write_text(f"{take(LEAVER)} of {who} is quiet, unlike {patient(1)}.")
    commit_all(study)
    call(study, "dvc", "exp", "save", "--name", "before", **AUTHOR)

    def held():
        return holders(tells, study, top / "shelf", top / "code.git")

    before = held()
    assert {file.relative_to(top).parts[:2] for file in before} >= {("study", ".dvc"), ("shelf", "files")}
    assert "check the ID" in refusal(study, "pcgflow", "forget", "nobody", "--yes")
    said = call(study, "bash", "-c", f"echo n | pcgflow forget {who}", status=1).stdout
    assert f"abnormal/{third}, which learnt from them, and delete its weights. It loses challenger, champion" in said
    assert "DVC's remote shelf; add --remote" in said
    assert held() == before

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
    assert held() == []
    assert (study / ".pcgflow/logs/0.log").read_text() == f"[withdrawn] of [withdrawn] is quiet, unlike {patient(1)}."
    assert aliases(study) == {"champion": first}
    assert "learnt from a person who withdrew" in refusal(
        study, "pcgflow", "promote", "--task", "abnormal", "--version", third, "--force"
    )
    assert "its data is not whole" in refusal(study, "pcgflow", "trace", second, "--restore", top / "second")
    assert traced(study, first, "--recordings", top / "used.csv")["missing"] == []

    commit_all(study)
    # DVC puts the experiment's files in place, and then misses its data.
    call(study, "bash", "-c", "dvc exp apply before; test ! -e withdrawn.json", **AUTHOR)
    registry_of(study).client.set_registered_model_alias("pcgflow-abnormal", "staging", str(third))
    (top / "clinic" / take(12)).unlink()
    (top / "clinic" / take(0)).unlink()
    done = call(study, "pcgflow", "run", "--push", **prefect_variables)
    assert held() == []
    assert len(pd.read_parquet(study / "data/recordings.parquet")) == 29
    assert f"1 own recordings that pcgflow-abnormal/{first} learnt from are gone" in done.stdout
    assert "staging" not in registry_of(study).client.get_registered_model("pcgflow-abnormal").aliases
    assert traced(study, "challenger")["data"]["recordings"] == {"folds": 20, "test": 9}

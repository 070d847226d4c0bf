"""What users stored with a later release predicts the same today: a workspace, an adapted model and a graph."""

import json
import shutil
import sys

import onnxruntime
import pandas as pd
import pytest
import soundfile

from pcgflow.common.hashing import name_hash
from pcgflow.corpora.manifest import read_manifest
from pcgflow.models.training.start import seen_by
from support.release import FOURTH
from support.sounds import write_study
from support.workspaces import aliases, call, copy_workspace, files_in, refusal, registry_of, set_models, set_params

TASK = "S3 gallop"
KEY = "S3_gallop"
PYFUNC = """
import json, pathlib, sys, mlflow, pandas
audio = pandas.DataFrame({"audio": [file.read_bytes() for file in sorted(pathlib.Path("new").rglob("*.wav"))]})
print(json.dumps(mlflow.pyfunc.load_model(sys.argv[1]).predict(audio).to_dict("records")))
"""
ANSWER = ("task", "label", "probability")


def predictions(folder, pcgflow, *flags):
    lines = call(folder, pcgflow, "predict", "new", *flags, "--format", "jsonl").stdout.splitlines()
    return [json.loads(line) for line in lines]


@pytest.fixture(scope="module")
def stored(later, tmp_path_factory, prefect_variables):
    """The workspace, which also holds `adapted/`, `adapted.onnx` and the recordings in `new/`, and the answers."""
    top, pcgflow = tmp_path_factory.mktemp("later"), later / "pcgflow"
    study, folder = write_study(top / "study", task=TASK), top / "workspace"
    call(top, pcgflow, "init", folder, "--own", study, "--task", TASK)
    set_models(folder, f"{KEY}-pcgnet_linear")
    set_params(folder, {"evaluate.resamples": 100})
    call(folder, pcgflow, "run", **prefect_variables)
    call(folder, pcgflow, "adapt", study, "--task", TASK, "--out", "adapted")
    call(folder, pcgflow, "export", "adapted.onnx", "--model", "adapted")
    shutil.copytree(write_study(top / "new", patients=4, takes=1, seconds=8) / "audio", folder / "new")
    return folder, {model: predictions(folder, pcgflow, "--model", model) for model in ("champion", "adapted")}


@pytest.fixture
def old_workspace(stored, tmp_path):
    return copy_workspace(stored[0], tmp_path / "workspace")


def assert_same_answers(today, then):
    assert {row["label"] for row in then} == {TASK, "normal"}
    for row, old in zip(today, then, strict=True):
        assert [row[name] for name in ANSWER] == pytest.approx([old[name] for name in ANSWER], abs=1e-4)


@pytest.mark.parametrize("model", ["champion", "adapted"])
def test_predict_answers_as_the_release_did(old_workspace, stored, model):
    assert_same_answers(predictions(old_workspace, "pcgflow", "--model", model), stored[1][model])


def test_the_script_stored_in_the_registry_answers_as_the_release_did(old_workspace, stored):
    registry_of(old_workspace)  # It has moved.
    printed = call(old_workspace, sys.executable, "-c", PYFUNC, f"models:/pcgflow-{KEY}@champion").stdout
    assert_same_answers(json.loads(printed), stored[1]["champion"])


def test_a_graph_exported_today_has_the_input_outputs_and_answers_of_the_releases(stored, tmp_path):
    folder, predictions = stored
    call(tmp_path, "pcgflow", "export", "today.onnx", "--model", folder / "adapted")
    today, then = (onnxruntime.InferenceSession(file) for file in (tmp_path / "today.onnx", folder / "adapted.onnx"))

    def described(values):
        return [(value.name, value.type, len(value.shape)) for value in values]

    assert described(today.get_inputs()) == described(then.get_inputs())
    assert described(today.get_outputs())[:3] == described(then.get_outputs())[:3]
    assert set(today.get_modelmeta().custom_metadata_map) >= set(then.get_modelmeta().custom_metadata_map)
    for row in predictions["adapted"]:
        samples = {"samples": soundfile.read(folder / row["path"], dtype="float32")[0]}
        (probability, _, unsure), (old, _, was_unsure) = (graph.run(None, samples)[:3] for graph in (today, then))
        assert (probability, unsure) == (pytest.approx(old, abs=0.02), was_unsure)


def holders_of_ids(folder):
    """The registry's files that name a patient, or let a stranger test an ID."""
    groups = read_manifest(folder / "data/recordings.parquet")["group"]
    tells = [form.encode() for group in groups for form in (group, name_hash(group))]
    return [file for file in files_in(folder / "mlartifacts") if any(tell in file.read_bytes() for tell in tells)]


@pytest.mark.usefixtures("running_prefect")
def test_the_workspace_runs_unchanged_and_after_an_upgrade_and_keeps_its_champion(later, old_workspace, stored):
    then, today = (
        json.loads(call(old_workspace, pcgflow, "models", "--format", "json").stdout)
        for pcgflow in (later / "pcgflow", "pcgflow")
    )
    assert [list(row.items())[: len(then[0])] for row in today] == [list(row.items()) for row in then]
    columns = set(pd.read_csv(old_workspace / "reports/leaderboard.csv"))

    before = {name: (old_workspace / name).read_bytes() for name in ("dvc.yaml", "params.yaml")}
    call(old_workspace, "pcgflow", "run")
    assert before == {name: (old_workspace / name).read_bytes() for name in before}
    assert columns <= set(pd.read_csv(old_workspace / "reports/leaderboard.csv"))
    call(old_workspace, "pcgflow", "upgrade")
    assert "pcgflow upgrade" not in call(old_workspace, "pcgflow", "run").stderr
    assert aliases(old_workspace, KEY)["champion"] == 1
    assert_same_answers(predictions(old_workspace, "pcgflow"), stored[1]["champion"])

    traced = json.loads(call(old_workspace, "pcgflow", "trace", "--format", "json").stdout)
    assert (traced["version"], traced["decisions"][0].split()[1]) == (1, "promoted")
    if FOURTH in later.parents[1].name:  # It recorded a commit, and stored no ID.
        assert traced["commit"] and traced["missing"] == []
    else:
        assert traced["commit"] is None and "An earlier release registered it" in traced["missing"][0]
        assert "recordings and labels are unknown" in refusal(old_workspace, "pcgflow", "trace", "--restore", "then")
        assert holders_of_ids(stored[0])
    assert not holders_of_ids(old_workspace)
    manifest = read_manifest(old_workspace / "data/recordings.parquet")
    registry = registry_of(old_workspace)
    with registry.files(registry.resolve(KEY, "1")) as folder:
        assert seen_by(folder / "model", manifest).knows(manifest.assign(audio_digest="other")).all()

"""What the first `pcgflow run` of an installed wheel leaves."""

import json
import re
import zipfile

import pandas as pd
import pytest

import pcgflow
from support.workspaces import MODELS, aliases, call, full_log, registry_of, source_packages, stages_run


def test_the_console_has_a_line_for_each_stage_and_nothing_is_left(trained):
    log = json.loads((trained.parent / "trained.log").read_text())
    stages, lessons = log["stderr"].split("\n\n")
    where, *lines = stages.splitlines()
    assert "no score here is about real hearts.\nNext: " in lessons
    assert where.startswith("The full log is ")
    shown = [re.fullmatch(r"\[ ?\d+/11\] (\S+) +\d+ (s|min)( +about .* left)?", line)[1] for line in lines]
    assert shown == [*stages_run(full_log(trained)), "gate"]
    assert "Data check" in full_log(trained)
    assert log["left"] == []
    assert "SIMULATED" in log["stdout"]


def test_mlflow_has_the_trainings_under_one_run_with_its_reports(workspace):
    registry = registry_of(workspace)
    client = registry.client
    parent, *trainings = client.search_runs([registry.experiment], order_by=["start_time"])
    assert [(run.info.run_name, run.data.tags["mlflow.parentRunId"]) for run in trainings] == [
        (name, parent.info.run_id) for name in MODELS
    ]
    assert (parent.info.run_name.split()[0], parent.info.status) == ("trained", "FINISHED")
    artifacts = {found.path for found in client.list_artifacts(parent.info.run_id)}
    assert artifacts == {"leaderboard.csv", "report.html", "decision.txt"}
    assert client.get_experiment(registry.experiment).tags["mlflow.experimentKind"] == "custom_model_development"
    card = client.get_model_version("pcgflow-murmur", "1").description
    for words in (
        "not a medical device",
        "`spectrogram_cnn`",
        "held-out people of the training sources:** AUROC",
        "simulated",
    ):
        assert words in card


def test_reports(trained):
    board = pd.read_csv(trained / "reports/leaderboard.csv")
    assert {*MODELS, "abnormal-no_audio_baseline"} < set(board["task"] + "-" + board["architecture"])
    is_shipped = board["architecture"] == "shipped"
    assert set(board["task"][is_shipped]) == {"abnormal", "murmur"}
    assert (board["simulated"] != is_shipped).all()
    assert set(board["budget"][~is_shipped].dropna()) == {"demo"}
    assert (board["macc_low"] <= board["macc"]).all()
    predictions = pd.read_csv(trained / "reports/predictions/abnormal-energy_svm.csv").query("split == 'test'")
    row = board.query("architecture == 'energy_svm' and split == 'test'").iloc[0]
    assert round(predictions.query("label")["predicted"].mean(), 4) == round(row["sensitivity"], 4)


def test_each_first_model_is_champion_and_names_its_lineage(workspace):
    assert aliases(workspace) == aliases(workspace, "murmur") == {"challenger": 1, "champion": 1}
    registry = registry_of(workspace)
    tags = registry.aliased("murmur", "champion").tags
    changed_since = call(workspace, "git", "diff", "--name-only", tags["git_commit"], "HEAD").stdout.split()
    # The commit's config is written anew without secrets, and DVC adds the entry of `register` after that stage.
    # No stage reads the examples, so the commit lacks them.
    assert changed_since == [
        ".dvc/config",
        "dvc.lock",
        "examples/simulated_murmur.wav",
        "examples/simulated_normal.wav",
    ]
    assert json.loads(tags["parameters"])["budget"]["examples"] == 3000
    assert (tags["simulated"], tags["decision"], len(tags["code_digest"])) == ("true", "promoted", 32)
    run = registry.client.get_run(registry.client.get_model_version("pcgflow-murmur", "1").run_id)
    assert run.data.params["recipe.batch_size"] == "32"
    assert run.data.metrics["test_macc"] > 0.6
    assert run.inputs.dataset_inputs[0].dataset.digest == tags["data_digest"]
    assert len(registry.client.get_metric_history(run.info.run_id, "val_loss")) == 4


def test_the_wheel_holds_every_file_of_every_package(trained):
    with zipfile.ZipFile(next(trained.parent.glob("source/dist/*.whl"))) as wheel:
        held = set(wheel.namelist())
    expected = {
        "/".join([*name.split("."), *file.relative_to(folder).parts])
        for name, folder in source_packages().items()
        for file in folder.rglob("*")
        if file.is_file() and "__pycache__" not in file.parts and not file.name.startswith(".")
    }
    assert expected <= held


def test_the_leaderboard_has_the_predictions_that_serving_gives(trained):
    manifest = pd.read_parquet(trained / "data/recordings.parquet").set_index("id")
    for name in MODELS:
        kept = pd.read_csv(trained / f"reports/predictions/{name}.csv")
        model = pcgflow.Classifier.load(model=trained / "data/models" / name.replace("-", "/"))
        served = model.predict([trained / path for path in manifest["path"][kept["id"]]])
        assert served["probability"].tolist() == pytest.approx(kept["probability"].tolist(), abs=1e-3, nan_ok=True)
        assert (served["label"] == "unsure").tolist() == kept["unsure"].tolist()

import csv
import json
import sys

import numpy as np
import pytest
import soundfile
from matplotlib.image import imread

import pcgflow
from support.sounds import write_heart
from support.workspaces import call, refusal, registry_of

pytestmark = pytest.mark.slow

HEAVY_IMPORTS = """
import atexit, sys
from pcgflow.cli import main
heavy = {"torch", "prefect", "dvc", "mlflow", "pandas", "librosa", "numba", "scipy"}
atexit.register(lambda: print(sorted(heavy & set(sys.modules))))
main()
"""


def test_segment_gives_each_file_a_row_a_table_and_a_picture(tmp_path):
    for name in ("in/a.wav", "in/a.flac", "in/deep/$\\frac{ 心.wav"):
        write_heart(tmp_path / name, seconds=12)
    (tmp_path / "in/empty.wav").touch()
    done = call(tmp_path, "pcgflow", "segment", "in", "--format", "jsonl", "--out", "out", "--plot", "out", status=1)
    rows = [json.loads(line) for line in done.stdout.splitlines()]
    assert [row["error"] for row in rows] == [None, None, None, "the file is empty"]
    assert rows[0]["heart_rate_bpm"] == pytest.approx(72, abs=2)
    assert {name for *_, name in rows[0]["states"]} == {"S1", "systole", "S2", "diastole"}
    table = np.loadtxt(tmp_path / "out/a.tsv")
    assert (table[0, 0], table[-1, 1], set(table[:, 2]) - {0}) == (0, 12, {1, 2, 3, 4})
    assert (table[1:, 0] == table[:-1, 1]).all()
    assert len(list((tmp_path / "out").rglob("*.png"))) == 3
    s1_colour = np.abs(imread(tmp_path / "out/a.png")[..., :3] * 255 - [0xE6, 0x9F, 0]).sum(axis=2) < 3
    assert s1_colour.mean() > 0.03


def test_segment_imports_none_of_the_heavy_tools(tmp_path):
    done = call(tmp_path, sys.executable, "-c", HEAVY_IMPORTS, "segment", write_heart(tmp_path / "[bold]\x1b.wav"))
    assert done.stdout.splitlines()[-1] == "[]"
    assert "[bold]\\x1b.wav" in done.stdout


def test_predict_works_without_a_workspace_and_imports_none_of_the_heavy_tools(tmp_path):
    file = write_heart(tmp_path / "a.wav", seconds=8)
    *_, row, imported = call(tmp_path, sys.executable, "-c", HEAVY_IMPORTS, "predict", file).stdout.splitlines()
    assert "shipped-abnormal/" in row
    assert imported == "[]"


def test_a_folder_gives_a_row_and_a_picture_for_each_file_in_order(tmp_path):
    for i in range(40):
        write_heart(tmp_path / f"in/{i:02d}.wav", seed=i, murmur="systolic" if i % 2 else None)
    soundfile.write(tmp_path / "in/silent.wav", np.zeros(8000), 2000)
    (tmp_path / "in/text.wav").write_text("no audio")
    command = ["pcgflow", "predict", "--task", "murmur", "--format", "jsonl"]
    rows = [json.loads(line) for line in call(tmp_path, *command, "in", status=1).stdout.splitlines()]
    assert [row["label"] for row in rows] == ["normal", "murmur"] * 20 + ["unsure", None]
    assert json.loads(call(tmp_path, *command, "in/01.wav", "--plot", "out").stdout) == rows[1]
    call(tmp_path, *command, "in/silent.wav", "--plot", "out")
    for name, has_curve in (("01", True), ("silent", False)):
        lowest_panel = imread(tmp_path / f"out/{name}.png")[420:, :, :3] * 255
        assert (np.abs(lowest_panel - [0xB3, 0x26, 0x1E]).sum(axis=2) < 3).any() == has_curve


def test_by_patient_gives_a_row_for_each_person_as_the_api_does(tmp_path):
    for seed, name in enumerate(["1_AV", "1_MV", "1_PV", "2_AV", "2_MV"]):
        write_heart(tmp_path / f"{name}.wav", seed, 8, murmur="diastolic" if name == "1_MV" else None)
    command = ["pcgflow", "predict", tmp_path, "--task", "murmur", "--by", "patient", "--format", "jsonl"]
    ill, healthy = map(json.loads, call(tmp_path, *command).stdout.splitlines())
    assert (ill["label"], ill["timing"], ill["loudest"]) == ("murmur", "diastolic", str(tmp_path / "1_MV.wav"))
    assert (healthy["patient"], healthy["label"], healthy["loudest"], healthy["recordings"]) == ("2", "normal", None, 2)
    assert vars(pcgflow.predict_patient(sorted(tmp_path.glob("1_*")), task="murmur", patient="1")) == ill
    assert "add --by patient" in refusal(tmp_path, "pcgflow", "predict", ".", "--table", "people.csv")


def test_a_folder_through_a_torch_model_that_has_used_its_threads(trained, tmp_path):
    for i in range(34):
        write_heart(tmp_path / f"{i:02d}.wav", seed=i, seconds=20)
    command = ["pcgflow", "predict", ".", "--model", trained / "data/models/abnormal/energy_svm", "--format", "csv"]
    rows = list(csv.DictReader(call(tmp_path, *command, OMP_NUM_THREADS="2", MKL_NUM_THREADS="2").stdout.splitlines()))
    assert [row["path"] for row in rows if row["probability"]] == [f"{i:02d}.wav" for i in range(34)]


def test_a_champion_takes_precedence_over_the_shipped_model(workspace, monkeypatch):
    monkeypatch.chdir(workspace / "examples")
    registry_of(workspace).client.delete_registered_model_alias("pcgflow-murmur", "champion")
    assert pcgflow.predict("simulated_normal.wav").model.startswith("pcgflow-abnormal/1")
    assert pcgflow.predict("simulated_normal.wav", model="shipped").model.startswith("shipped-abnormal/")
    assert pcgflow.predict("simulated_normal.wav", task="murmur").model.startswith("shipped-murmur/")


def test_predict_goes_on_after_a_bad_file_and_keeps_names_as_text(trained, tmp_path):
    write_heart(tmp_path / "=1+1.wav", seconds=10, murmur="systolic")
    model = ["--model", trained / "data/models/murmur/spectrogram_cnn"]
    done = call(
        tmp_path, "pcgflow", "predict", "gone.wav", "=1+1.wav", *model, "--format", "csv", "--plot", ".", status=1
    )
    gone, found = csv.DictReader(done.stdout.splitlines())
    assert list(found)[-3:] == ["timing", "quality", "usable_seconds"]
    assert list(found)[:-3] == ["path", "task", "label", "probability", "heart_rate_bpm", "model", "note", "error"]
    assert (found["path"], found["task"], found["label"], found["error"]) == ("'=1+1.wav", "murmur", "murmur", "")
    assert "no such file" in gone["error"]
    assert (tmp_path / "=1+1.png").exists()


def test_the_api_takes_a_path_or_an_array(workspace, tmp_path, monkeypatch):
    monkeypatch.chdir(workspace)
    file = write_heart(tmp_path / "a.wav", seconds=10)
    assert pcgflow.segment(file).states == pcgflow.segment(*soundfile.read(file, dtype="int16")).states
    from_path, from_array = (
        pcgflow.predict(str(file), task="murmur"),
        pcgflow.predict(*soundfile.read(file), task="murmur"),
    )
    assert (from_path.label, from_path.probability) == ("normal", from_array.probability)
    assert isinstance(from_path, pcgflow.Prediction)
    assert pcgflow.segment(file, method="springer").states != pcgflow.segment(file).states
    mistakes = {
        "no method sprinter": lambda: pcgflow.segment(file, method="sprinter"),
        "a list of one person's": lambda: pcgflow.predict_patient(file),
        "sample_rate": lambda: pcgflow.segment(np.zeros(9)),
        "gone.wav: cannot be read": lambda: pcgflow.segment("gone.wav"),
        "did you mean murmur": lambda: pcgflow.predict(file, task="murmer"),
        "no version or alias 9": lambda: pcgflow.predict(file, model=9),
        "is not a model": lambda: pcgflow.predict(file, model=tmp_path),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(pcgflow.PcgflowError, match=message):
            mistake()


def test_mistakes_get_one_sentence(trained, tmp_path):
    assert "not in a workspace" in refusal(tmp_path, "pcgflow", "run")
    assert "no audio files" in refusal(tmp_path, "pcgflow", "segment", ".")
    assert "already has a dvc.yaml" in refusal(tmp_path, "pcgflow", "init", trained)
    assert "not a medical device" in call(tmp_path, "pcgflow", "--help").stdout

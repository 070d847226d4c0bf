"""Every way to ask a model gives the same predictions for the same recordings and people, and the same metrics."""

import base64
import io
import json
import shutil
from dataclasses import replace
from pathlib import Path

import mlflow
import numpy as np
import onnxruntime
import pandas as pd
import pytest
import requests
from sklearn.metrics import balanced_accuracy_score, recall_score, roc_auc_score

import pcgflow
from pcgflow.corpora.manifest import read_manifest
from pcgflow.evaluation.predictions import predict_patients
from pcgflow.models.export.graph import TOLERANCE
from pcgflow.models.inference.seen import Seen
from pcgflow.registry.candidates import Gate
from pcgflow.upkeep import drift
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from support.servers import serving
from support.sounds import write_heart, write_noise
from support.workspaces import call, registry_of, set_params

TASK = "murmur"
SITES = ("AV", "MV", "PV")


def reference(truth, table, threshold):
    """The metrics by scikit-learn, with `unsure` as the wrong class."""
    predicted = (table["label"] == TASK).mask(table["label"] == "unsure", ~truth)
    return {
        "auroc": roc_auc_score(truth, table["probability"].fillna(threshold)),
        "sensitivity": recall_score(truth, predicted),
        "specificity": recall_score(~truth, ~predicted),
        "macc": balanced_accuracy_score(truth, predicted),
    }


def write_people(folder):
    """Murmurs are faint enough for mistakes. Some people have a file of noise, a broken one, or a copy."""
    lines = ["file,patient,murmur"]
    for person in range(24):
        has_murmur = person % 2 == 0
        for take in range(2):
            name = f"{person}-{take}.wav"
            heard = has_murmur != (person in (4, 7)) and (take == 0 or person % 4 == 0)
            write_heart(folder / name, 500 + 2 * person + take, 6, murmur="systolic" if heard else None)
            lines.append(f"{name},p{person},{has_murmur:d}")
    for name in ("2-0", "3-1", "6-0", "6-1"):
        write_noise(folder / f"{name}.wav", seed=sum(name.encode()) + int(name[0]) * 7)
    (folder / "5-1.wav").write_text("no audio")
    shutil.copy(folder / "10-1.wav", folder / "10-2.wav")
    (folder / "labels.csv").write_text("\n".join([*lines, "10-2.wav,p10,1"]))
    return folder


def with_labels(table):
    return table.assign(label=table["predicted"].map({True: TASK, False: "normal"}).mask(table["unsure"], "unsure"))


def assert_same(found, expected, tolerance=1e-6):
    found = pd.DataFrame(found)
    assert found["label"].fillna("").tolist() == expected["label"].fillna("").tolist()
    probabilities = found["probability"].astype(float).tolist()
    assert probabilities == pytest.approx(expected["probability"].tolist(), abs=tolerance, nan_ok=True)


@pytest.mark.slow
@pytest.mark.usefixtures("running_prefect")
def test_all_ways_agree(tmp_path):
    clinic, folder = write_people(tmp_path / "clinic"), tmp_path / "workspace"
    pcgflow.init(folder, own=clinic, task=TASK)
    models = {"murmur-psd_cnn": {"task": TASK, "architecture": "psd_cnn"}}
    set_params(folder, {"train.models": models, "train.budget": "demo", "evaluate.folds": 2})
    call(folder, "pcgflow", "run")
    model = pcgflow.Classifier.load(TASK, "shipped")
    everything, people = model.predict(clinic), model.predict(clinic, by="patient")
    rows = everything[everything["error"].isna()].reset_index(drop=True)
    contents = [(clinic / path).read_bytes() for path in rows["path"]]
    assert set(rows["label"]) == {TASK, "normal", "unsure"}

    flags = ["--task", TASK, "--model", "shipped", "--format", "csv"]
    for by, expected in (("recording", everything), ("patient", people)):
        printed = call(folder, "pcgflow", "predict", str(clinic), "--by", by, *flags, status=1).stdout
        assert_same(pd.read_csv(io.StringIO(printed)), expected)
    files = [sorted(clinic.glob(f"{name[1:]}-*")) for name in people["patient"]]
    assert_same([vars(pcgflow.predict_patient(own, task=TASK)) for own in files], people)
    assert people.set_index("patient")["label"][["p5", "p10"]].tolist() == ["normal", TASK]

    with serving(folder, "--task", TASK, "--model", "shipped") as url:
        assert_same([requests.post(f"{url}/predict", content, timeout=60).json() for content in contents], rows)
        sent = [
            requests.post(f"{url}/page/recording", (clinic / f"10-{take}.wav").read_bytes(), timeout=60).json()
            for take in range(3)
        ]
        body = [answer["assessment"] for answer in sent]
        assert_same(
            [requests.post(f"{url}/page/person", json=body, timeout=60).json()["row"]], people.query("patient == 'p10'")
        )

    registry = registry_of(folder)
    version = next(found for found in registry.versions(TASK) if found.flag("shipped"))
    with registry.files(version) as stored:
        assert_same(mlflow.pyfunc.load_model(str(stored.parent)).predict(pd.DataFrame({"audio": contents})), rows)

    model.export(tmp_path / "model.onnx")
    graph, data = onnxruntime.InferenceSession(tmp_path / "model.onnx"), pcgflow.load_recordings(clinic, TASK)
    assert data.table["path"].tolist() == rows["path"].tolist()
    for place, row in rows.iterrows():
        probability, unsure = graph.run(["probability", "unsure"], {"samples": data.audio(place)})
        assert unsure == (row["label"] == "unsure")
        assert unsure or probability == pytest.approx(row["probability"], abs=TOLERANCE)

    kept = pd.read_csv(folder / "reports/predictions/murmur-shipped.csv").sort_values("id", ignore_index=True)
    assert_same(with_labels(kept), rows)

    result = pcgflow.evaluate(clinic, task=TASK, model="shipped")
    assert_same(result.predictions, rows)
    board = pd.read_csv(folder / "reports/leaderboard.csv").query("split == 'test'").set_index("architecture")
    assert board["out_of_fold"].all()
    for name, value in reference(data.table["label"], rows, model.threshold).items():
        assert [getattr(result, name), board[name]["shipped"]] == pytest.approx([value] * 2, abs=1e-4)
    truth = people["patient"].map(data.table.groupby("patient")["label"].any())
    for name, value in reference(truth, people, model.threshold).items():
        assert getattr(result, f"patient_{name}") == pytest.approx(value, abs=1e-4)

    (run,) = registry.client.search_runs([registry.experiment], "tags.architecture = 'psd_cnn'")
    assert run.data.metrics["test_auroc"] == pytest.approx(board["auroc"]["psd_cnn"], abs=1e-4)
    for listed in json.loads(call(folder, "pcgflow", "models", "--format", "json").stdout):
        name = "shipped" if listed["shipped"] else listed["architecture"]
        assert listed["test_auroc"] == pytest.approx(board["auroc"][name], abs=1e-4)


def write_sites(folder):
    """Class folders, in which only the files' names tell the person and the chest site."""
    for person in range(12):
        has_murmur = person % 2 == 0
        for take, site in enumerate(SITES):
            file = folder / ("murmur" if has_murmur else "normal") / f"{person}_{site}.wav"
            write_heart(file, 700 + 3 * person + take, 6, murmur="systolic" if has_murmur else None)
    return folder


@pytest.mark.slow
@pytest.mark.usefixtures("running_prefect")
def test_all_ways_apply_a_sites_head_and_calibration_and_find_the_same_people(tmp_path):
    clinic, folder, saved = write_sites(tmp_path / "clinic"), tmp_path / "workspace", tmp_path / "by-site"
    shipped = pcgflow.Classifier.load(TASK, "shipped").model
    # Whatever the sound, AV is a murmur by its head, and MV is normal by a calibration, as earlier releases stored it.
    # PV has neither.
    by_site = {"site_calibrations": {"MV": (0.2, -4.0)}, "site_correlation": 0.5, "site_fallback": (0.8, 0.1)}
    head = np.append(np.random.default_rng(0).normal(0, 0.01, 512), 7).astype(np.float32)
    replace(shipped, card=shipped.card.model_copy(update=by_site), site_heads={"AV": head}).save(saved)
    model = pcgflow.Classifier.load(model=saved)
    rows, people = model.predict(clinic), model.predict(clinic, by="patient")
    files = [Path(path) for path in rows["path"]]
    sites = [file.stem[-2:] for file in files]
    assert rows["label"].groupby(pd.Series(sites)).agg(set).to_dict() == {
        "AV": {TASK},
        "MV": {"normal"},
        "PV": {TASK, "normal"},
    }

    pcgflow.init(folder, own=clinic, task=TASK)
    call(folder, "dvc", "repro", "index")
    call(folder, "pcgflow", "register", saved)
    for by, expected in (("recording", rows), ("patient", people)):
        printed = call(folder, "pcgflow", "predict", clinic, "--by", by, "--model", 1, "--format", "csv").stdout
        assert_same(pd.read_csv(io.StringIO(printed)), expected)
    assert_same([vars(pcgflow.predict(file, model=saved)) for file in files], rows)
    sent = [(file.read_bytes(), file.name, site) for file, site in zip(files, sites, strict=True)]

    with serving(folder, "--model", 1) as url:

        def post(route, **content):
            return requests.post(f"{url}/{route}", timeout=60, **content).json()

        assert_same([post("predict", files={"file": (name, audio)}) for audio, name, _ in sent], rows)
        assert_same([post(f"predict?site={site}", data=audio) for audio, _, site in sent], rows)
        assert_same([post(f"page/recording?site={site}", data=audio)["row"] for audio, _, site in sent], rows)
        records = [{"audio": base64.b64encode(audio).decode(), "site": site} for audio, _, site in sent]
        assert_same(post("invocations", json={"dataframe_records": records})["predictions"], rows)
        assert "chest site" in post("predict", data=sent[0][0])["note"]

    place, registry = Workspace.at(folder), registry_of(folder)
    version = registry.resolve(TASK, "1")
    with registry.files(version) as stored:
        pyfunc, table = (
            mlflow.pyfunc.load_model(str(stored.parent)),
            pd.DataFrame(sent, None, ["audio", "path", "site"]),
        )
        for column in ("path", "site"):
            assert_same(pyfunc.predict(table[["audio", column]]), rows)

    model.export(tmp_path / "model.onnx")
    graph, data = onnxruntime.InferenceSession(tmp_path / "model.onnx"), pcgflow.load_recordings(clinic, TASK)
    known = json.loads(graph.get_modelmeta().custom_metadata_map["sites"])
    for row, site in enumerate(sites):
        given = {"samples": data.audio(row), "site": np.array(known.index(site) if site in known else 0)}
        assert graph.run(["probability"], given)[0] == pytest.approx(rows["probability"][row], abs=TOLERANCE)

    at_gate = Gate(place, registry, TASK, load_params(place.params)).of_version(version).candidate.predictions
    assert_same(with_labels(at_gate.sort_values("id")), rows)
    assert_same(with_labels(predict_patients(at_gate)), people.sort_values("patient"))
    manifest = read_manifest(place.manifest).sort_values("id")
    for_drift = [drift._predictions(model.model, Seen(), manifest[row : row + 1], folder) for row in range(len(rows))]
    assert_same(with_labels(pd.concat(for_drift)), rows)

    evaluated = pcgflow.evaluate(clinic, model=saved).predictions
    assert_same(evaluated, rows)
    persons = [file.stem[:-3] for file in files]
    assert evaluated["patient"].tolist() == data.table["patient"].tolist() == persons
    assert manifest["group"].str.removeprefix("own/").tolist() == persons
    of_people = evaluated.drop_duplicates("patient")
    assert of_people["patient"].tolist() == people["patient"].tolist()
    assert_same({"label": of_people["patient_label"], "probability": of_people["patient_probability"]}, people)


@pytest.mark.parametrize(
    "names",
    [
        "normal/a.wav normal/b.wav normal/c.wav murmur/d.wav murmur/e.wav",
        "normal/ann/1.wav normal/ann/2.wav normal/bob/1.wav murmur/cy/1.wav murmur/cy/2.wav murmur/di/1.wav",
        "normal/1_AV.wav normal/1_MV.wav normal/2_AV.wav murmur/3_AV.wav murmur/3_PV.wav",
    ],
)
def test_predict_and_evaluate_find_the_same_people(tmp_path, names):
    for seed, name in enumerate(names.split()):
        write_heart(tmp_path / name, seed, 3)
    people = pcgflow.Classifier.load(TASK, "shipped").predict(tmp_path, by="patient")
    evaluated = pcgflow.evaluate(tmp_path, task=TASK, model="shipped").predictions
    assert sorted(people["recordings"]) == sorted(evaluated["patient"].value_counts())

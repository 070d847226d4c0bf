"""A clinic's study: its report, subgroups, confounders, operating point, suspect labels and several diagnoses."""

import json
import re
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from sklearn import metrics as reference

import pcgflow
from pcgflow.corpora.catalog import import_corpus
from pcgflow.corpora.index import build_manifest
from pcgflow.corpora.label_tables import LABELS_FROM
from pcgflow.corpora.manifest import read_manifest, task_rows, write_manifest
from pcgflow.corpora.params import CorporaParams, IndexParams
from pcgflow.corpora.recordings_table import complete_manifest_rows
from pcgflow.evaluation.own.predicting import FolderPredictions
from pcgflow.evaluation.own.study import study
from pcgflow.evaluation.own.summary import Questions
from pcgflow.evaluation.predictions import predict_patients, tabulate_predictions
from pcgflow.models.training.operating_point import redecided, threshold_for
from support.sounds import write_heart, write_noise, write_study
from support.tables import made_up
from support.workspaces import call, contents


def studied(rows, **questions):
    return study(FolderPredictions("AS", rows, {}), "made up", Questions(**questions))


@pytest.mark.parametrize("seed", range(4))
def test_a_planted_confounder_is_named_and_innocent_columns_are_not(seed):
    def columns(positive, rng):
        planted = {
            "age": rng.integers(40, 80) if positive else rng.integers(20, 50),
            "ward": "AB"[rng.random() < 0.1 + 0.8 * positive],
        }
        innocent = {"sex": "FM"[rng.integers(2)], "weight": rng.integers(50, 90), "card": f"K{rng.integers(10**9)}"}
        return {name: str(value) for name, value in (planted | innocent).items()}

    result = studied(made_up(60, seed, columns=columns), by=["age", "Sex"])
    assert {found["column"] for found in result.confounders} == {"age", "ward"}
    assert set(result.subgroups["Sex"]) == {"F", "M"} and len(result.subgroups["age"]) == 3
    assert sum(part["recordings"] for part in result.subgroups["age"].values()) == 120


def test_a_workspace_names_a_perfect_confounder_and_not_the_column_of_its_labels(tmp_path):
    lines = ["patient,diagnosis,ward,file"]
    for person in range(20):
        write_heart(tmp_path / f"data/own/{person}.wav", person, 2)
        lines.append(f"p{person},{('abnormal,cardiology', 'normal,maternity')[person % 2]},{person}.wav")
    (tmp_path / "data/own/labels.csv").write_text("\n".join(lines))
    import_corpus("own", CorporaParams(use=["own"]), tmp_path, tmp_path / "data/raw/own")
    write_manifest(tmp_path / "manifest.parquet", build_manifest(tmp_path, ["own"], IndexParams())[0])
    manifest = read_manifest(tmp_path / "manifest.parquet")
    rows = complete_manifest_rows(task_rows(manifest, "abnormal"), tmp_path)
    rows = tabulate_predictions(rows, probability=0.6, threshold=0.5, seen=False)
    predicted = FolderPredictions("abnormal", rows, {}, label_columns=frozenset(json.loads(rows[LABELS_FROM].iloc[0])))
    result = study(predicted, "made up", Questions())
    assert result.confounders == [{"column": "ward", "auroc": 1.0}]


@pytest.mark.slow
def test_a_threshold_for_nine_in_ten_finds_about_that_many_new_people():
    new = made_up(1000, 99, skill=1.5)
    found = []
    for seed in range(40):
        people = predict_patients(redecided(new.assign(threshold=threshold_for(made_up(60, seed, skill=1.5), 0.9))))
        found.append(people["predicted"][people["label"]].mean())
    assert np.mean(found) == pytest.approx(0.9, abs=0.03)


def test_flipped_labels_come_to_the_top():
    rows = made_up(200, 0, skill=4)
    flipped = rows["patient"].isin([f"p{person}" for person in range(10)])
    shown = studied(rows.assign(label=rows["label"] ^ flipped)).predictions
    top = shown.drop_duplicates("patient").nlargest(20, "patient_contradiction")
    assert top["patient"].isin(rows["patient"][flipped]).sum() >= 8


def recomputed(table, prefix, prevalence):
    truth, said = table[f"{prefix}truth"] != "normal", table[f"{prefix}label"]
    scores = table[f"{prefix}probability"].fillna(table["model_threshold"])
    predicted = (~said.isin(["normal", "unsure"])).mask(said == "unsure", ~truth)
    weights = np.where(truth, prevalence / truth.mean(), (1 - prevalence) / (1 - truth.mean()))
    return {
        "auroc": reference.roc_auc_score(truth, scores),
        "sensitivity": reference.recall_score(truth, predicted),
        "specificity": reference.recall_score(~truth, ~predicted),
        "macc": reference.balanced_accuracy_score(truth, predicted),
        "ppv": reference.precision_score(truth, predicted, sample_weight=weights),
        "npv": reference.precision_score(~truth, ~predicted, sample_weight=weights),
        "prevalence": prevalence,
        "average_precision": reference.average_precision_score(truth, scores),
        "brier": reference.brier_score_loss(truth, scores),
    }


def person_by_the_methods(rows):
    """The verdict and the probability of a person, as the report's paragraph words them."""

    def odds(some):
        each = np.sort(some["probability"].dropna().clip(1e-12, 1 - 1e-12).map(lambda chance: chance / (1 - chance)))
        return max(each[-1] / len(each), each[(len(each) - 1) // 2]) if len(each) else np.nan

    rows = rows[~rows["is_copy"]]
    judged, limit = rows[rows["label"] != "unsure"], 1 / (1 / rows["threshold"].iloc[0] - 1)
    is_normal = 2 * len(judged) > len(rows) and (rows["quality"].median() >= 0.6 or odds(judged) < limit / 9)
    return "murmur" if odds(judged) >= limit else "normal" if is_normal else "unsure", odds(rows) / (1 + odds(rows))


def cells(page, kind):
    """The first number of each cell of the tables of a class, row by row."""
    rows = [
        row
        for table in re.findall(f'<table class="{kind}">(.*?)</table>', page, re.DOTALL)
        for row in table.split("<tr>")
    ]
    return [[float(cell) for cell in found] for row in rows if (found := re.findall(r"<td[^>]*>([\d.]+)", row))]


@pytest.mark.slow
def test_every_number_of_the_report_follows_from_the_predictions_file(tmp_path):
    lines = ["file,patient,murmur,sex"]
    for person in range(28):
        for take in range(2):
            heard = (person % 2 == 0) != (person in (3, 4, 9))
            write_heart(
                tmp_path / f"clinic/{person}-{take}.wav",
                2 * person + take,
                murmur="systolic" if heard else None,
                murmur_level=0.02 + 0.01 * person,
            )
            lines.append(f"{person}-{take}.wav,p{person},{person % 2 == 0:d},{'=FM'[1 + person // 14]}")
    for seed, name in enumerate(("0-0", "0-1", "1-0")):
        write_noise(tmp_path / f"clinic/{name}.wav", seed)
    (tmp_path / "clinic/labels.csv").write_text("\n".join(lines))
    flags = ["--by", "sex", "--sensitivity", "0.8", "--prevalence", "0.1", "--against", "shipped", "--with-audio"]
    files = ["--report", "report.html", "--predictions", "rows.csv", "--format", "json"]
    result = json.loads(call(tmp_path, "pcgflow", "evaluate", "clinic", "--task", "murmur", *flags, *files).stdout)
    page, rows = (tmp_path / "report.html").read_text(), pd.read_csv(tmp_path / "rows.csv")

    for _, own in rows.groupby("patient"):
        assert person_by_the_methods(own) == (
            own["patient_label"].iloc[0],
            pytest.approx(own["patient_probability"].iloc[0], abs=1e-5, nan_ok=True),
        )
    units = {"": rows, "patient_": rows.drop_duplicates("patient")}
    counts = cells(page, "verdicts")
    for place, ((prefix, table), shown) in enumerate(zip(units.items(), cells(page, "overall"), strict=True)):
        expected = recomputed(table, prefix, 0.1)
        assert {name: result[prefix + name] for name in expected} == pytest.approx(expected, abs=1e-4)
        assert shown == pytest.approx(
            [len(table), (table[f"{prefix}truth"] == "murmur").sum(), *expected.values()], abs=6e-4
        )
        words = ["murmur", "normal", "unsure"]
        matrix = reference.confusion_matrix(table[f"{prefix}truth"], table[f"{prefix}label"], labels=words)
        assert counts[2 * place : 2 * place + 2] == matrix[:2].tolist()
    for (_, part), shown in zip(rows.groupby("sex"), cells(page, "subgroups"), strict=True):
        assert shown[3:7] == pytest.approx(list(recomputed(part, "", 0.1).values())[:4], abs=6e-4)
    assert result["against"]["difference"]["auroc"] == 0
    assert "data:audio/mpeg" in page and "five folds" in page
    usual = pcgflow.evaluate(tmp_path / "clinic", task="murmur", report=tmp_path / "report.html")
    assert (usual.auroc, usual.patient_auroc) == (result["auroc"], result["patient_auroc"])
    assert "<audio" not in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_several_diagnoses_make_one_model_that_is_as_good_as_one_each(tmp_path):
    clinic = write_study(tmp_path / "clinic", patients=24)
    (clinic / "people.csv").write_text(
        "Study no,ward\n" + "\n".join(f"K{person},secret{person % 3}" for person in range(24))
    )
    both = pcgflow.adapt(clinic, tmp_path / "both", tasks="gallop,murmur", by="ward", predictions=tmp_path / "rows.csv")
    alone = pcgflow.adapt(clinic, tmp_path / "alone", task="gallop", sensitivity=0.8)
    assert both["gallop"].after.auroc == alone.after.auroc > 0.9
    assert both["gallop"].after.among_positives["patients"] == 18
    assert pd.read_csv(tmp_path / "rows.csv").groupby("task")["ward"].count().tolist() == [48, 48]
    assert not any(b"secret" in content for content in map(Path.read_bytes, (tmp_path / "both").rglob("*.*")))
    assert pcgflow.Classifier.load(model=tmp_path / "alone").threshold == alone.after.threshold != 0.5

    model, file = pcgflow.Classifier.load(model=tmp_path / "both"), clinic / "audio/3-0_AV.wav"
    rows = model.predict(file)
    assert rows[["task", "label", "note"]].fillna("").to_numpy().tolist() == [
        ["gallop", "normal", "no gallop found"],
        ["murmur", "murmur", ""],
    ]
    assert len(model.predict(clinic, by="patient")) == 48
    assert "no gallop found" in call(tmp_path, "pcgflow", "predict", file, "--model", "both").stdout
    assert set(pcgflow.evaluate(clinic, model=tmp_path / "both")) == {"gallop", "murmur"}
    model.export(tmp_path / "both.onnx")
    samples = pcgflow.load_recordings(clinic, "gallop").audio(sorted(contents(clinic / "audio")).index(file.name))
    (found,) = onnxruntime.InferenceSession(tmp_path / "both.onnx").run(["probability"], {"samples": samples})
    assert found == pytest.approx(rows["probability"].to_numpy(), abs=0.02)

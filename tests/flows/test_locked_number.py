"""A team with a locked test set gets one number for each model, and the same one everywhere."""

import json
from dataclasses import replace

import pandas as pd
import pytest

import pcgflow
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.manifest import read_manifest
from pcgflow.evaluation.model_predictions import model_predictions
from pcgflow.evaluation.report import files
from pcgflow.evaluation.roles import assign_roles
from pcgflow.flows import evaluate
from pcgflow.models.inference.seen import Seen
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.prediction_cache import prediction_cache
from support.sounds import write_heart
from support.workspaces import call, registry_of, set_models, set_params

NAME = "energy_logistic"


def write_clinic(folder):
    """The last 12 of 28 people are locked. Some of each kind have a label that their sound contradicts."""
    lines = ["file,patient,murmur,split"]
    for person in range(28):
        is_audible = (person % 2 == 0) != (person in (2, 5, 20, 23))
        for take in range(1 + person % 3 // 2):
            name = f"{person}-{take}.wav"
            write_heart(
                folder / name, 2 * person + take, rate_bpm=60 + person, murmur="systolic" if is_audible else None
            )
            lines.append(f"{name},p{person},{person % 2 == 0:d},{'test' if person >= 16 else 'train'}")
    (folder / "labels.csv").write_text("\n".join(lines))
    return folder


@pytest.mark.slow
@pytest.mark.usefixtures("running_prefect")
def test_the_terminal_the_report_mlflow_dvc_and_evaluate_agree(tmp_path, monkeypatch):
    clinic, folder = write_clinic(tmp_path / "clinic"), tmp_path / "workspace"
    pcgflow.init(folder, own=clinic, task="murmur")
    set_models(folder, f"murmur-{NAME}")
    set_params(folder, {"train.budget": "demo", "evaluate.folds": 2})
    printed = call(folder, "pcgflow", "run").stdout.partition("12 people of your locked test set")[2]

    def reports():
        board = pd.read_csv(folder / "reports/leaderboard.csv").query("split == 'test'").set_index("architecture")
        return (
            board,
            json.loads((folder / "reports/metrics.json").read_text())["murmur"],
            (folder / "reports/report.html").read_text(),
        )

    (board, for_dvc, page), registry = reports(), registry_of(folder)
    logged = {
        name: value
        for run in registry.client.search_runs([registry.experiment])
        for name, value in run.data.metrics.items()
    }
    for name, model in ((NAME, folder / f"data/models/murmur/{NAME}"), ("shipped", "shipped")):
        result = pcgflow.evaluate(clinic, task="murmur", model=model, split="test")
        (low, high), key = result.intervals["patient_auroc"], "locked_patient_auroc"
        found = [board[key][name], for_dvc["models"][name][key], logged[f"murmur/{name}/{key}"]]
        assert found == pytest.approx([result.patient_auroc] * 3, abs=1e-4)
        assert f"{result.patient_auroc:.3f} ({low:.2f}-{high:.2f})" in printed
        assert (
            f"{result.patient_auroc:.3f} <small>{low:.2f}"
            in page.partition('class="locked"')[2].partition("</table>")[0]
        )
        assert [board["auroc"][name], for_dvc["models"][name]["test_auroc"]] == pytest.approx(
            [result.auroc] * 2, abs=1e-4
        )
    assert [logged["test_auroc"], for_dvc["auroc"]] == pytest.approx([board["auroc"][NAME]] * 2, abs=1e-4)
    assert (for_dvc["architecture"], logged[key]) == (NAME, pytest.approx(for_dvc[key], abs=1e-4))
    doubted = page.partition("Labels worth checking")[2].partition("Methods")[0]
    assert "own/p2," in doubted and not any(f"own/{person}-" in doubted for person in range(16, 28))
    assert "both for the ranking and as the test" not in page

    # Now the shipped model has seen three of the locked people.
    shipped = pcgflow.Classifier.load("murmur", "shipped").model
    known = pd.DataFrame({"audio_digest": [read_audio(clinic / f"{person}-0.wav").digest for person in (16, 17, 18)]})
    known = known.assign(group="circor/1", source="circor")
    replace(shipped, seen=Seen.of(known, known[:0])).save(tmp_path / "shipped/murmur")
    monkeypatch.setattr(files, "SHIPPED_FOLDER", tmp_path / "shipped")
    place = Workspace.at(folder)
    params = load_params(place.params)
    judged = assign_roles(read_manifest(place.manifest), "murmur", params.evaluate).judged
    model, scores = place.model("murmur", NAME), place.scores("murmur", NAME)
    mixed = model_predictions(model, judged, prediction_cache(place), scores=scores)
    assert set(mixed["split"]) == {"folds", "test"} and mixed[["patient", "damage", "remarks"]].notna().all(axis=None)
    evaluate.score_models.fn(place, list(params.train.models.values()), params.evaluate)
    now, _, page = reports()
    assert now.loc[[NAME, "shipped"], ["locked_people", "locked_left_out"]].to_numpy().tolist() == [[12, 0], [9, 3]]
    assert now[key][NAME] == board[key][NAME]
    assert "shipped has seen in training: own/p16, own/p17, own/p18." in page
    alone = pcgflow.evaluate(clinic, model=tmp_path / "shipped/murmur", split="test")
    assert (alone.seen_left_out, alone.patient_auroc) == (
        ["p16", "p17", "p18"],
        pytest.approx(now[key]["shipped"], abs=1e-4),
    )

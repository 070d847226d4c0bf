"""report.html in a browser, and `pcgflow cross-validate`."""

import shutil

import pandas as pd
import pytest

from pcgflow.corpora.manifest import read_manifest, write_manifest
from pcgflow.flows import evaluate
from pcgflow.models.training.scores import read_scores, write_scores
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from support.pages import cut_off_cells, texts
from support.workspaces import call, refusal

HOSTILE = '<img src=x onerror="document.title=1"> $\\frac{ {{ 7*7 }}'


def test_the_page_alone_shows_the_leaderboard_and_its_pictures(trained, browser, tmp_path):
    browser.get(shutil.copy(trained / "reports/report.html", tmp_path / "alone.html").as_uri())
    assert "Simulated data" in texts(browser, ".notice")[0]
    assert "not a medical device" in texts(browser, "body")[0]
    for row in pd.read_csv(trained / "reports/leaderboard.csv").query("split == 'test'").itertuples():
        (line,) = (text for text in texts(browser, f"#{row.task} .leaderboard tr") if text.startswith(row.architecture))
        assert f"{row.macc:.3f} {row.macc_low:.2f}\N{EN DASH}{row.macc_high:.2f}" in line
    cleared, _, missed, found = map(int, texts(browser, "#murmur .confusion td")[:4])
    best = pd.read_csv(trained / "reports/leaderboard.csv").query("task == 'murmur' and split == 'test'").iloc[0]
    assert (missed + found, found / best["ill"]) == (best["ill"], pytest.approx(best["sensitivity"], abs=1e-5))
    assert cleared / (best["recordings"] - best["ill"]) == pytest.approx(best["specificity"], abs=1e-5)
    widths = browser.execute_script("return [...document.images].map(image => image.naturalWidth)")
    assert len(widths) >= 7
    assert min(widths) > 300
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []
    browser.set_window_size(500, 900)
    assert browser.execute_script("return document.documentElement.scrollWidth <= window.innerWidth")
    assert cut_off_cells(browser, "screen", 360) == cut_off_cells(browser, "print", 680) == []


def test_the_worst_mistake_comes_first_and_its_name_stays_text(workspace, browser):
    place = Workspace.at(workspace)
    manifest = read_manifest(place.manifest)
    chosen = manifest.query("split == 'test' and murmur")["id"].iloc[0]
    manifest.loc[manifest["id"] == chosen, ["id", "source", "murmur"]] = HOSTILE, HOSTILE, False
    write_manifest(place.manifest, manifest)
    for path in workspace.glob("data/scores/**/*.parquet"):
        write_scores(path, read_scores(path).replace({"id": {chosen: HOSTILE}}))
    params = load_params(place.params)
    evaluate.score_models.fn(place, list(params.train.models.values()), params.evaluate)
    browser.get((workspace / "reports/report.html").as_uri())
    assert texts(browser, "#murmur .mistakes strong")[0] == HOSTILE
    assert HOSTILE in texts(browser, "#murmur .sources th")
    assert browser.execute_script("return document.querySelector('#murmur .mistakes img').naturalWidth") > 300
    assert browser.title.startswith("pcgflow report")


@pytest.mark.usefixtures("running_prefect")
def test_cross_validate_leaves_each_source_out_and_keeps_its_trainings(workspace):
    command = ["pcgflow", "cross-validate", "leave-one-source-out", "--task", "murmur", "--examples", 1000]
    first = call(workspace, *command, "--folds", 1)
    assert "SIMULATED" in first.stdout
    assert "2 of 3 trainings are still to do" in call(workspace, *command).stderr
    folder = workspace / "reports/cross-validate/murmur-pcgnet-leave-one-source-out"
    figures, predictions = (
        pd.read_csv(folder / "figures.csv", index_col="over"),
        pd.read_csv(folder / "predictions.csv"),
    )
    assert sorted(predictions["id"]) == sorted(pd.read_parquet(workspace / "data/recordings.parquet")["id"])
    assert (predictions.groupby("fold")["source"].nunique() == 1).all()
    assert figures["auroc"]["mean of sources"] == pytest.approx(figures["auroc"][:3].mean(), abs=1e-5)
    assert figures["auroc"]["mean of sources"] > 0.8
    assert figures["within_source_auroc"]["no_audio_baseline"] == 0.5
    assert "did you mean pcgnet" in refusal(
        workspace, "pcgflow", "cross-validate", "grouped", "--architecture", "pcgnt"
    )

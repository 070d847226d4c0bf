"""In a clone of this repository, from the mirror to the manifest, the segmenter, a paper's protocol and a model."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest

from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.evaluation.protocols.papers import PAPERS
from pcgflow.evaluation.protocols.reproduction import paper_recordings, paper_runs
from pcgflow.features.segmentation.methods import load_segmenter, shipped_segmenter
from support.clusters import dask_cluster
from support.needs import missing
from support.workspaces import CHECKOUT, aliases, call, set_models, set_params


@pytest.fixture(scope="module")
def real(corpora, tmp_path_factory, prefect_variables):
    if not (CHECKOUT / ".git").exists():
        missing("this copy of the source is no git repository")
    folder = tmp_path_factory.mktemp("real")
    call(folder, "git", "clone", CHECKOUT, ".")
    assert "pcgflow stage register" in call(folder, "dvc", "repro", "--dry", "--force").stdout
    command = ["pcgflow", "reproduce", "nilanon", "--architecture", "energy_logistic", "--folds", 1]
    with dask_cluster(tmp_path_factory.mktemp("cluster"), "a") as (cluster, _):
        variables = {"PCGFLOW_MIRROR": str(corpora / "mirror"), "PCGFLOW_DASK_SCHEDULER": cluster.scheduler.address}
        (folder / "printed").write_text(call(folder, *command, **variables, **prefect_variables).stdout)
        (folder / "dask_jobs").write_text(str(cluster.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)))
    return folder


@pytest.mark.usefixtures("running_prefect")
def test_a_bare_dvc_repro_goes_on_to_a_challenger(real):
    set_models(real, "abnormal-energy_logistic")
    set_params(real, {"evaluate.resamples": 100})
    call(real, "dvc", "repro")
    assert aliases(real) == {"challenger": 1}
    assert set(pd.read_parquet(real / "data/recordings.parquet")["corpus"]) == {"physionet2016", "pascal", "michigan"}
    assert call(real, "dvc", "config", "--project", "core.analytics").stdout.strip() == "false"


def test_the_manifest_has_the_published_counts_and_no_leak(real):
    manifest = pd.read_parquet(real / "data/recordings.parquet")
    ill = manifest["abnormal"].fillna(manifest["murmur"])
    counts = (
        manifest.assign(ill=ill)
        .groupby("source")
        .agg(n=("id", "size"), ill=("ill", "sum"), groups=("group", "nunique"))
    )
    assert counts.T.to_dict("list") == {
        "physionet2016-a": [409, 292, 60],
        "physionet2016-b": [490, 104, 106],
        "physionet2016-c": [31, 24, 31],
        "physionet2016-d": [55, 28, 55],
        "physionet2016-e": [2141 - 87, 183, 404],
        "physionet2016-f": [114, 34, 112],
        "pascal-a": [124, 34, 122],
        "pascal-b": [461, 95, 165],
        "michigan": [23, 14, 22],
    }
    assert manifest.query("corpus == 'physionet2016'")["poor_quality"].sum() == 279
    for column in ("group", "audio_digest"):
        assert manifest.groupby(column)["split"].nunique().max() == 1


def test_the_shipped_segmenter_is_what_the_stage_trains(real):
    assert json.loads((real / "reports/segmenter.json").read_text())["segmenter"]["f1"]["physionet2016"] >= 0.96
    trained = load_segmenter(real / "data/segmenter.json")
    assert np.allclose(trained.emission_weights, shipped_segmenter("springer").emission_weights, atol=0.02)


def test_every_recording_is_segmented_by_one_method_or_the_other(real):
    files = sorted(real.glob("data/raw/*/audio/*"))
    assert len(files) == 3240 + 585 + 23
    methods = itertools.cycle(["springer", "network"])
    results = [shipped_segmenter(next(methods))(read_audio(file).samples) for file in files]
    assert all(np.isfinite([*r.spans.ravel(), r.confidence]).all() and (r.heart_rate_bpm or r.note) for r in results)
    assert np.mean([result.heart_rate_bpm is not None for result in results]) > 0.9


def test_reproduce_trains_on_the_cluster_and_prints_published_beside_ours(real):
    shards = list(real.glob(".pcgflow/reproduce/nilanon/features/nilanon_psd/*"))
    assert int((real / "dask_jobs").read_text()) > len(shards) > 0  # One job a shard, and the fold.
    row = pd.read_csv(real / "reports/reproduce/nilanon.csv").query("metric == 'macc'").iloc[0]
    assert (row["published"], row["runs"], row["budget"]) == (0.699, 1, "cpu")
    assert row["ours"] > 0.7
    assert f"{row['ours']:.3f}" in (real / "printed").read_text()


@pytest.mark.parametrize(
    ("name", "recordings", "folds", "tested"),
    [("megalmani", 2633, 1, 239), ("electronics", 3099, 1, 620), ("nilanon", 3240, 8, 648), ("rashid", 3153, 4, 316)],
)
def test_protocols_select_and_split_as_their_papers(real, name, recordings, folds, tested):
    found = [fold for fold in PAPERS[name].folds(paper_recordings(real, PAPERS[name]), 0) if not fold.is_of_pieces]
    assert len(found) == folds
    assert len(found[0].test) == pytest.approx(tested, rel=0.03)  # Each stratum is rounded on its own.
    for fold in found:
        ids = pd.concat([fold.train, fold.val, fold.test])["id"]
        assert len(ids) == ids.nunique() == recordings


def test_alams_folds_keep_people_apart_and_nilanons_hide_sources(real):
    folds = PAPERS["alam"].folds(paper_recordings(real, PAPERS["alam"]), 0)
    assert pd.concat([fold.test for fold in folds])["id"].is_unique
    assert all(set(fold.test["group"]).isdisjoint([*fold.train["group"], *fold.val["group"]]) for fold in folds)
    rows = paper_recordings(real, PAPERS["nilanon"])
    runs = list(paper_runs(PAPERS["nilanon"], rows, ["psd_cnn"], 0, 2, None))
    seen = [(fold.series, "".join(sorted({source[-1] for source in fold.train["source"]}))) for *_, fold in runs]
    assert seen == [("A", "abcdef"), ("A", "abcdef"), ("B1", "abcde"), ("B2", "bcdef"), ("B3", "bcde")]

import pytest

from pcgflow.common.errors import PcgflowError
from pcgflow.upkeep.dropping import drop_corpus
from pcgflow.workspace.init import copy_template
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from support.sounds import write_heart
from support.workspaces import call


@pytest.fixture
def place(tmp_path):
    copy_template(tmp_path)
    (tmp_path / "data/own").mkdir(parents=True)
    return Workspace.at(tmp_path)


@pytest.mark.slow
def test_the_murmur_models_go_with_the_last_corpus_that_has_murmurs(place):
    assert "the external source" in call(place.root, "pcgflow", "drop", "pascal").stdout
    assert load_params(place.params).train.tasks == ["abnormal", "murmur"]
    assert "murmur-pcgnet" in drop_corpus(place, "michigan")[1]
    params = load_params(place.params)
    assert (params.corpora.use, params.train.tasks) == (["physionet2016", "own"], ["abnormal"])
    text = place.params.read_text()
    assert "# docs/own-recordings.md" in text
    for corpus, cause in {"physionet2016": "no model could be trained", "pascal": "has no pascal"}.items():
        with pytest.raises(PcgflowError, match=cause):
            drop_corpus(place, corpus)
    assert place.params.read_text() == text


def test_own_murmurs_keep_them(place):
    for seed, label in enumerate(["murmur", "normal"]):
        write_heart(place.root / f"data/own/{label}/{seed}.wav", seed)
    for corpus in ("michigan", "pascal"):
        drop_corpus(place, corpus)
    assert load_params(place.params).train.tasks == ["abnormal", "murmur"]

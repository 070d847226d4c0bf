"""The models that shipped with the release answer as they did, for whoever has kept them."""

import json

import pytest

from support.workspaces import call


@pytest.mark.parametrize("task", ["abnormal", "murmur"])
def test_on_physionets_source_c(release, corpora, tmp_path, task):
    files = sorted((corpora / "folders/physionet2016").rglob("training-c/*.wav"))
    model = release.parents[1] / "source/models/weights" / task

    def probabilities(pcgflow):
        lines = call(tmp_path, pcgflow, "predict", *files, "--model", model, "--format", "jsonl").stdout.splitlines()
        return [json.loads(line)["probability"] for line in lines]

    # Today's screening and the release's may refuse different recordings.
    both = zip(probabilities("pcgflow"), probabilities(release / "pcgflow"), strict=True)
    today, then = zip(*(pair for pair in both if None not in pair), strict=True)
    assert len(today) >= 29
    assert today == pytest.approx(then, abs=1e-4)

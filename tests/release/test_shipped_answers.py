"""The shipped models answer as the release's did, until they are trained anew."""

import json

import pytest

from support.workspaces import call


@pytest.mark.parametrize("task", ["abnormal", "murmur"])
def test_on_physionets_source_c(release, corpora, tmp_path, task):
    files = sorted((corpora / "folders/physionet2016").rglob("training-c/*.wav"))

    def probabilities(pcgflow):
        lines = call(tmp_path, pcgflow, "predict", *files, "--task", task, "--format", "jsonl").stdout.splitlines()
        return [json.loads(line)["probability"] for line in lines]

    assert len(files) == 31
    assert probabilities("pcgflow") == pytest.approx(probabilities(release / "pcgflow"), abs=1e-4)

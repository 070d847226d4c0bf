"""On real recordings, a release's dvc.yaml and params.yaml run unchanged, and its champion meets the shipped model."""

import json
import sys

import pytest

from support.workspaces import aliases, call, registry_of, set_models, set_params

PYFUNC = """
import pathlib, sys, mlflow, pandas
audio = pandas.DataFrame({"audio": [pathlib.Path(sys.argv[1]).read_bytes()]})
print(mlflow.pyfunc.load_model("models:/pcgflow-murmur@champion").predict(audio)["probability"][0])
"""


@pytest.mark.usefixtures("running_prefect")
def test_the_shipped_model_replaces_a_worse_champion_and_answers_from_the_registry(first, corpora, tmp_path):
    folder, mirror = tmp_path / "study", str(corpora / "mirror")
    call(tmp_path, first / "pcgflow", "init", folder)
    set_models(folder, "murmur-energy_logistic")
    minimums = {"promote.min_sensitivity": 0, "promote.min_specificity": 0}
    set_params(folder, {"corpora.use": ["pascal", "michigan"], "evaluate.resamples": 100, **minimums})
    call(folder, first / "pcgflow", "run", PCGFLOW_MIRROR=mirror)
    assert aliases(folder, "murmur") == {"champion": 1, "challenger": 1}

    before = {name: (folder / name).read_bytes() for name in ("dvc.yaml", "params.yaml")}
    file = next((folder / "data/raw/michigan/audio").iterdir())
    of_version_1 = ["predict", file, "--model", 1, "--format", "jsonl"]
    then = json.loads(call(folder, first / "pcgflow", *of_version_1).stdout)["probability"]

    done = call(folder, "pcgflow", "run", PCGFLOW_MIRROR=mirror)
    assert done.stderr.count("pcgflow upgrade") == 1
    assert before == {name: (folder / name).read_bytes() for name in before}
    assert json.loads(call(folder, "pcgflow", *of_version_1).stdout)["probability"] == pytest.approx(then, abs=1e-4)
    printed = done.stdout
    assert "The shipped model ranks first" in printed
    assert "It wins, because it is clearly better than pcgflow-murmur/1 on the external sources." in printed
    assert aliases(folder, "murmur") == {"previous": 1, "challenger": 2, "champion": 3}
    assert registry_of(folder).aliased("murmur", "champion").flag("shipped")
    seen = json.loads((folder / "data/models/murmur/energy_logistic/heard.json").read_text())
    assert seen["sources"] == ["michigan", "pascal-a"]

    command = ["pcgflow", "predict", file, "--task", "murmur", "--model", "shipped", "--format", "jsonl"]
    expected = json.loads(call(folder, *command).stdout)["probability"]
    assert float(call(folder, sys.executable, "-c", PYFUNC, file).stdout) == pytest.approx(expected, abs=1e-6)

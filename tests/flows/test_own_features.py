"""docs/own-features.md from an installed wheel, to a served model and a withdrawal in the second folder."""

import json
import os
import re

import pandas as pd
import pytest
import requests
from ruamel.yaml import YAML

from support.guides import Shell, commands_of, page
from support.servers import serving
from support.sounds import write_heart
from support.workspaces import call, copy_workspace, files_in, refusal, set_params, stages_run

GUIDE = page("docs/own-features.md")
(FUNCTION,) = re.findall(r"```python\n(.*?)```", GUIDE, re.DOTALL)


def write_hospital(folder, header, words, seed):
    lines = [header]
    for number in range(2):
        write_heart(folder / f"{number}_{folder.name}.wav", seed + number, murmur=(None, "systolic")[number])
        lines.append(f"{number},{number}_{folder.name}.wav,{words[number]}")
    (folder / "labels.csv").write_text("\n".join(lines))


@pytest.mark.usefixtures("running_prefect")
def test_the_guide_from_an_installed_wheel(trained, shared, tmp_path):
    """The copy of the trained demo stands for the guide's first two commands."""
    lab = copy_workspace(trained, tmp_path / "the lab")
    installed = {"PATH": f"{shared / 'environment/bin'}:{os.environ['PATH']}"}
    write_hospital(tmp_path / "north", "patient,file,label", ("no", "yes"), 0)
    write_hospital(tmp_path / "south", "Study no,Take,Heard", ("clear", "soft"), 10)
    (lab / "my_features.py").write_text(FUNCTION)
    set_params(lab, {"train.models": {"murmur-energy_logistic": {"task": "murmur", "architecture": "energy_logistic"}}})
    for block in map(YAML(typ="safe").load, re.findall(r"```yaml\n(.*?)```", GUIDE, re.DOTALL)):
        for name, part in block.items():
            for key, value in part.items():
                inner = value if key in ("stores", "models") else {"": value}
                set_params(lab, {f"{name}.{key}.{entry}".rstrip("."): each for entry, each in inner.items()})
    with Shell(lab, **installed) as shell:
        for command in commands_of(GUIDE)[2:]:
            shell.run(command)
    assert len((lab / "top.csv").read_text().splitlines()) == 3
    own = pd.read_parquet(lab / "data/recordings.parquet").query("corpus != 'simulated'")
    assert own[["source", "group", "murmur"]].to_numpy().tolist() == [
        [name, f"{name}/{number}", bool(number)] for name in ("own", "south") for number in range(2)
    ]

    (lab / "my_features.py").write_text(FUNCTION.replace("600", "500"))
    shards = set(files_in(lab / "data/features"))
    ran = stages_run(call(lab, "dvc", "repro", "evaluate", **installed).stdout)
    assert ran == ["check", "featurize", "train@murmur-enveloped", "evaluate"]
    assert {file.parent.name for file in shards ^ set(files_in(lab / "data/features"))} == {"envelope"}

    call(lab, "pcgflow", "register", "data/models/murmur/enveloped")
    call(lab, "pcgflow", "promote", "--task", "murmur", "--force")
    (lab / "my_features.py").unlink()
    with serving(lab, "--task", "murmur") as url:
        row = requests.post(f"{url}/predict", (lab / "examples/simulated_murmur.wav").read_bytes(), timeout=60).json()
    assert (row["label"], row["model"].endswith("(enveloped, simulated)")) == ("murmur", True)
    assert "is Python code" in refusal(lab, "pcgflow", "export", tmp_path / "m.onnx", "--task", "murmur")

    (lab / "my_features.py").write_text(FUNCTION)
    assert json.loads(call(lab, "pcgflow", "trace", "--patient", "south/1", "--format", "json").stdout)
    assert "write own/1 or south/1" in refusal(lab, "pcgflow", "forget", "1", "--yes")
    call(lab, "pcgflow", "forget", "south/1", "--yes")
    call(lab, "dvc", "repro", "index")
    assert set(pd.read_parquet(lab / "data/recordings.parquet")["group"]) & set(own["group"]) == {
        "own/0",
        "own/1",
        "south/0",
    }
    audio = (tmp_path / "south/1_south.wav").read_bytes()[1000:1100]
    assert [file for file in files_in(lab) if any(tell in file.read_bytes() for tell in (audio, b"1_south"))] == []

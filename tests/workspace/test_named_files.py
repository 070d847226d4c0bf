"""The `files` of a store or a custom network, and whose code a saved model may run."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from dvc.repo import Repo
from ruamel.yaml import YAML

import pcgflow
from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.manifest import write_manifest
from pcgflow.features.custom import FeatureError, custom_frames
from pcgflow.features.params import FrontEnd
from pcgflow.features.shards import featurize_shard
from pcgflow.models.architectures.custom import build_custom
from pcgflow.models.training.trainer import TrainingContext, train_model
from pcgflow.registry.registration import register_folder
from pcgflow.registry.versions import Registry
from pcgflow.workspace.custom_code import feature_code
from pcgflow.workspace.feature_functions import with_functions
from pcgflow.workspace.fingerprints import fingerprints, plan_digest
from pcgflow.workspace.init import copy_template
from pcgflow.workspace.named_files import named_files
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.restoring import restore_workspace
from pcgflow.workspace.snapshots import record_state
from pcgflow.workspace.stores import shards_for
from pcgflow.workspace.trust import TRUST_VARIABLE, require_trusted
from support.guides import page
from support.sounds import write_heart
from support.workspaces import GIT, call, set_models, set_params

CODE = """import os
from pathlib import Path
import numpy as np

Path(os.environ["RAN"]).touch()

def encode(samples, rate_hz, hop, dies=False):
    print("Encoding.")
    if dies:
        os._exit(9)
    frames = samples[: len(samples) // hop * hop].reshape(-1, hop)
    beside = np.load(Path(__file__).parent / "weights/encoder.npy")
    return np.log(np.abs(frames @ np.load("weights/encoder.npy")) + np.abs(frames @ beside) + 1e-3)
"""
NETWORK = """import numpy as np, torch
class Net(torch.nn.Module):
    def __init__(self, shapes):
        super().__init__()
        self.register_buffer("table", torch.from_numpy(np.load("net.npy")))
"""


def write_weights(file, seed):
    file.parent.mkdir(exist_ok=True)
    np.save(file, np.random.default_rng(seed).normal(size=(40, 4)))


def make_lab(root):
    root.mkdir()
    copy_template(root)
    (root / "mine.py").write_text(CODE)
    (root / "net.py").write_text(NETWORK)
    write_weights(root / "weights/encoder.npy", 0)
    write_weights(root / "net.npy", 0)
    store = {"frames": "mine.py:encode", "hop": 40, "files": ["weights/encoder.npy"]}
    changes = {
        "corpora.use": ["simulated"],
        "featurize.stores.encoded": store,
        "architectures.encoded": {"like": "energy_logistic", "stores": ["encoded"], "cut": {"seconds": 2}},
        "architectures.net": {"like": "psd_cnn", "network": "net.py:Net", "files": ["net.npy"]},
    }
    set_params(root, changes)
    set_models(root, "murmur-encoded", "murmur-net", "murmur-energy_logistic")
    return Workspace.at(root)


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.setenv("RAN", str(tmp_path / "ran"))
    return make_lab(tmp_path / "lab")


def test_a_changed_file_reruns_what_reads_it_and_nothing_else(lab):
    def changed_by(name):
        before = fingerprints(lab, params)
        write_weights(lab.root / name, 1)
        after = fingerprints(lab, params)
        before, after = (each | each.pop("train") for each in (before, after))
        return {key for key in after if after[key] != before[key]}

    params = load_params(lab.params)
    store = params.featurize.stores["encoded"]
    names_its_shards = feature_code(lab, store).digest
    assert changed_by("weights/unnamed.npy") == set()
    assert changed_by("net.npy") == {"murmur-net"}
    assert feature_code(lab, store).digest == names_its_shards
    assert changed_by("weights/encoder.npy") == {"stores", "murmur-encoded"}
    assert feature_code(lab, store).digest != names_its_shards
    assert "files" not in FrontEnd(frames="mine.py:encode").model_dump() | FrontEnd(frames="logmel").model_dump()


def test_a_file_that_cannot_be_used_is_named(lab, tmp_path):
    (tmp_path / "elsewhere").touch()
    (lab.root / "link").symlink_to(tmp_path / "elsewhere")
    (lab.root / "empty").mkdir()
    (lab.root / "large.dvc").touch()
    (lab.root / "weights/encoder.npy.dvc").touch()
    causes = {"typo": "lacks; check the path", "empty": "lacks", "large/a": "dvc pull", ".": "what a run writes"}
    causes |= dict.fromkeys(["../elsewhere", str(tmp_path / "elsewhere"), "~/a", "link"], "outside the workspace")
    for entry, cause in causes.items():
        with pytest.raises(PcgflowError, match=cause):
            named_files(lab, [entry])
    assert list(named_files(lab, ["./weights/", "net.npy"])) == ["weights/encoder.npy", "net.npy"]
    with pytest.raises(ValueError, match="files are for a function"):
        FrontEnd(frames="logmel", files=["net.npy"])


def test_a_network_finds_its_files_from_any_working_directory(lab):
    assert build_custom("net.py:Net", {}, [(5, 4)], lab.root).module.table.shape == (40, 4)


def test_the_guides_encoder_reads_the_file_as_it_was_when_its_code_was_taken(lab):
    code, entries = re.search(r"```py\n(.*?)```.*?```yaml\n(.*?)```", page("docs/own-features.md"), re.DOTALL).groups()
    (lab.root / "my_encoder.py").write_text(code)
    store = FrontEnd(**YAML(typ="safe").load(entries)["featurize"]["stores"]["encoder"])
    store, weights = store.with_code(feature_code(lab, store)), np.load(lab.root / "weights/encoder.npy")
    write_weights(lab.root / "weights/encoder.npy", 1)
    frames = custom_frames(np.ones(4000, np.float32), store)
    assert np.allclose(frames, np.log(np.abs(weights.sum(0)) + 1e-3), atol=1e-5)


def test_a_function_that_ends_its_process_fails_one_recording(lab, capfd):
    store = load_params(lab.params).featurize.stores["encoded"]
    store, sound = store.with_code(feature_code(lab, store)), np.ones(4000, np.float32)
    with pytest.raises(FeatureError, match="ended its process"):
        custom_frames(sound, store.model_copy(update={"options": {"dies": True}}))
    assert custom_frames(sound, store).shape == (100, 4)
    assert capfd.readouterr().out == ""


@pytest.mark.slow
def test_a_restored_run_has_its_files_whether_git_or_dvc_keeps_them(lab, tmp_path):
    call(lab.root, "git", "init")
    with Repo.init(str(lab.root)) as repo:
        repo.add(str(lab.root / "weights/encoder.npy"))
    write_weights(lab.root / "weights/encoder.npy", 1)  # After `dvc add`.
    read = {name: (lab.root / name).read_bytes() for name in ("weights/encoder.npy", "net.npy")}
    commit = record_state(lab, load_params(lab.params))
    assert "weights/encoder.npy" not in call(lab.root, "git", "ls-tree", "-r", "--name-only", commit).stdout.split()
    for name in read:
        write_weights(lab.root / name, 2)
    restore_workspace(lab, commit, tmp_path / "then")
    assert {name: (tmp_path / "then" / name).read_bytes() for name in read} == read


@pytest.fixture(scope="module")
def saved(tmp_path_factory, toy):
    """The folder of a model whose function reads a file. Its workspace is gone."""
    top = tmp_path_factory.mktemp("saved")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RAN", str(top / "ran"))
        lab, (train, val, _, _) = make_lab(top / "lab"), toy
        rows = [part[:8].assign(path=part["path"][:8].map(str)) for part in (train, val)]
        manifest = rows[0].assign(split="train", poor_quality=False, abnormal=None, murmur=True, seconds=4.0)
        write_manifest(lab.manifest, manifest.drop(columns="label"))
        plan = with_functions(lab, load_params(lab.params).plan("murmur", "encoded"))
        for part in rows:
            for shard in shards_for(lab, part, [plan], lab.features):
                featurize_shard(shard)
        model, _ = train_model(plan, *rows, TrainingContext(lab.features, lab.root, "cpu"))
        replace(model, seen=None).save(top / "model")
    shutil.rmtree(lab.root)
    return top / "model"


@pytest.fixture
def as_a_stranger(tmp_path, monkeypatch):
    """A user who has never run the code, in a process that has not either."""
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "user"))
    monkeypatch.setattr("pcgflow.features.custom._copies", {})


def asked_key(error):
    return str(error.value).partition(f"{TRUST_VARIABLE}=")[2].split()[0]


@pytest.mark.slow
@pytest.mark.usefixtures("as_a_stranger")
def test_a_copied_folder_predicts_with_its_own_files_once_it_is_trusted(saved, tmp_path, monkeypatch):
    folder, audio = shutil.copytree(saved, tmp_path / "copy"), write_heart(tmp_path / "heart.wav")
    monkeypatch.setenv("RAN", str(tmp_path / "ran"))
    monkeypatch.chdir(tmp_path)
    write_weights(tmp_path / "weights/encoder.npy", 1)  # Loading would notice if it read this one.
    with pytest.raises(PcgflowError, match=r"would run mine\.py:encode .* if you trust it") as error:
        pcgflow.predict(audio, model=folder)
    assert not (tmp_path / "ran").exists()
    monkeypatch.setenv(TRUST_VARIABLE, asked_key(error))
    assert 0 <= pcgflow.predict(audio, model=folder).probability <= 1
    assert (tmp_path / "ran").exists() and Path.cwd() == tmp_path
    assert json.loads((folder / "model.json").read_text())["format"] == 5
    (folder / "files.zip").write_bytes(b"")
    with pytest.raises(PcgflowError, match="damaged"):
        pcgflow.Classifier.load(model=folder)


@pytest.mark.slow
def test_its_author_needs_no_workspace_for_a_folder_but_does_for_a_registered_version(saved):
    require_trusted(saved, "it", None)
    with pytest.raises(PcgflowError, match=TRUST_VARIABLE):
        require_trusted(saved, "it", None, is_registered=True)


@pytest.mark.slow
@pytest.mark.usefixtures("as_a_stranger")
def test_a_workspace_trusts_the_code_that_it_has_or_has_committed_and_no_variation(saved, lab, tmp_path):
    def is_trusted(file="code.json", old="", new=""):
        for records in (lab.state / "trusted_code", tmp_path / "user"):
            shutil.rmtree(records, ignore_errors=True)
        folder = shutil.copytree(saved, tmp_path / "changed", dirs_exist_ok=True)
        text = (folder / file).read_text()
        assert old in text
        (folder / file).write_text(text.replace(old, new))
        try:
            require_trusted(folder, "it", lab)
        except PcgflowError:
            return False
        return True

    assert is_trusted() and is_trusted("code.json", "import os", "# A comment.\\nimport os")
    assert not is_trusted("code.json", "1e-3", "1e-2")
    assert not is_trusted("code.json", "import os", "# coding: unicode_escape\\n# \\\\nprint()\\nimport os")
    assert not is_trusted("code.json", '"weights/encoder.npy": "', '"weights/encoder.npy": "0')
    assert not is_trusted("code.json", '"mine.py": ', '"../mine.py": ')
    assert not is_trusted("model.json", "mine.py:encode", "builtins:print")
    assert not is_trusted("model.json", '"options": {},\n    "files"', '"options": {"dies": true},\n    "files"')
    for command in (["init"], ["add", "."], ["commit", "-m", "Start"]):
        call(lab.root, *GIT, *command)
    (lab.root / "mine.py").write_text(CODE.replace("1e-3", "1e-2"))
    assert is_trusted()
    shutil.rmtree(lab.root / ".git")
    require_trusted(saved, "it", lab, is_registered=True)  # It is on record now.
    assert not is_trusted()


@pytest.mark.slow
@pytest.mark.usefixtures("as_a_stranger")
def test_no_way_in_runs_a_registered_versions_foreign_code(saved, lab, tmp_path, monkeypatch):
    from pcgflow.registry.decisions import force
    from pcgflow.serving.served import Served

    (lab.root / "mine.py").write_text(CODE.replace("1e-3", "1e-2"))
    set_params(lab.root, {"architectures.encoded.start_from": str(saved)})
    monkeypatch.chdir(lab.root)
    registry = Registry(lab)
    with monkeypatch.context() as patch:
        patch.setenv(TRUST_VARIABLE, "all")
        (version,) = register_folder(lab, registry, saved)
        assert pcgflow.Classifier.load(task="murmur", model="challenger").name.startswith(version.name)
    (tmp_path / "ran").unlink()
    monkeypatch.setattr("pcgflow.features.custom._copies", {})
    for way_in in (
        lambda: pcgflow.Classifier.load(task="murmur", model=version.number),
        lambda: Served("murmur", "challenger"),
        lambda: force(registry, version),
        lambda: registry.files(version).__enter__(),  # The gate and the check for drift.
        lambda: register_folder(lab, registry, saved),
        lambda: plan_digest(lab, load_params(lab.params).plan("murmur", "encoded")),
    ):
        with pytest.raises(PcgflowError, match=TRUST_VARIABLE):
            way_in()
    assert not (tmp_path / "ran").exists()

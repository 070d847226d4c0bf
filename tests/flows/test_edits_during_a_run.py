"""Whatever is edited during a run, and whenever, the next run ends as a clean one would."""

import os
import random
import shutil
from contextlib import suppress

import pytest
from dvc.exceptions import ReproductionError
from dvc.repo import Repo
from dvc.stage.exceptions import StageCmdFailedError
from ruamel.yaml import YAML

from pcgflow.cli import stages
from pcgflow.common import processes
from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import write_json
from pcgflow.corpora.catalog import import_corpus
from pcgflow.corpora.manifest import read_manifest
from pcgflow.features.shards import featurize_shard, prune
from pcgflow.flows.index import split_recordings
from pcgflow.workspace.check import check
from pcgflow.workspace.fingerprints import fingerprints
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.stage_inputs import is_checked, unchanged_inputs
from pcgflow.workspace.stores import input_digests, shards_for
from pcgflow.workspace.templates import TEMPLATE
from support.sounds import write_heart
from support.workspaces import contents, set_params, started, until

TRAIN = "train@abnormal-energy_logistic"
FUNCTION = """import numpy as np
def level(samples, rate_hz, hop, gain):
    return np.abs(samples[::hop, None]) * gain + {}
"""
WORDS = ("clear", "soft", "loud", "faint")


def write_table(root, shift):
    lines = [f"{number}.wav,{WORDS[(number + shift) % 4]}" for number in range(4)]
    (root / "labels.csv").write_text("\n".join(["file,label", *lines]))


def set_words(root, count):
    set_params(root, {"corpora.own.ill": list(WORDS[count + 1 :]), "corpora.own.healthy": list(WORDS[: count + 1])})


def parameter(name):
    return lambda root, value: set_params(root, {name: value + 2})


EDITS = [
    ("download@own", set_words),
    ("download@own", write_table),
    ("download@own", lambda root, value: write_heart(root / "data/own/0.wav", 10 + value, seconds=2)),
    ("index", parameter("index.seed")),
    ("segment", parameter("segment.seed")),
    ("featurize", parameter("featurize.stores.level.options.gain")),
    ("featurize", lambda root, value: (root / "mine.py").write_text(FUNCTION.format(value))),
    (TRAIN, parameter("train.seed")),
    ("evaluate", parameter("evaluate.min_people")),
]
"""Each sets an input of a stage to its value 0, 1 or 2."""


@pytest.fixture
def lab(tmp_path):
    """The smallest workspace. Its label table lies outside the folder of recordings."""
    root = tmp_path / "lab"
    for number in range(4):
        write_heart(root / f"data/own/{number}.wav", number, seconds=2)
    shutil.copy(TEMPLATE / "stages.yaml", root / "dvc.yaml")
    recipe = {"stores": ["level"], "cut": {"seconds": 2}, "budgets": {"cpu": {"examples": 10}}}
    model = {"abnormal-energy_logistic": {"task": "abnormal", "architecture": "energy_logistic"}}
    content = {
        "format": YAML(typ="safe").load(TEMPLATE / "params.yaml")["format"],
        "corpora": {"use": ["own"], "own": {"table": "../../labels.csv"}},
        "index": {"seed": 1},
        "segment": {"seed": 1},
        "featurize": {"stores": {"level": {"frames": "mine.py:level", "options": {"gain": 1}}}},
        "train": {"seed": 1, "precision": "auto", "budget": "cpu", "models": model},
        "evaluate": {"min_people": 2, "unheard": {}},
        "architectures": {"energy_logistic": recipe},
    }
    YAML().dump(content, root / "params.yaml")
    for _, edit in EDITS:
        edit(root, 0)
    Repo.init(str(root), no_scm=True).close()
    return Workspace.at(root)


def work(workspace, stage):
    """The stages' own work up to the stores, without Prefect. The slow stages only write down what they read."""
    params = load_params(workspace.params)
    if stage == "download@own":
        import_corpus("own", params.corpora, workspace.home, workspace.raw("own"))
    elif stage == "index":
        split_recordings.fn(workspace, params.corpora.use, params.index)
    elif stage == "segment":
        for file in (workspace.segmenter, workspace.reports / "segmenter.json"):
            write_json(file, params.segment.model_dump())
    elif stage == "featurize":
        shards = shards_for(workspace, read_manifest(workspace.manifest), params.plans().values(), workspace.features)
        for shard in shards:
            featurize_shard(shard)
        prune(workspace.features, shards)
        write_json(workspace.inputs, input_digests(workspace, params, shards))
    elif stage == TRAIN:
        read = [params.train.seed, workspace.inputs.read_text()]
        write_json(workspace.model("abnormal", "energy_logistic") / "read.json", read)
        write_json(workspace.scores("abnormal", "energy_logistic"), read)
    elif stage == "evaluate":
        declared = YAML(typ="safe").load(workspace.root / "dvc.yaml")["stages"]["evaluate"]
        for out in (*declared["outs"], *declared["metrics"]):
            read = [params.evaluate.min_people, contents(workspace.root / "data/models")]
            write_json(workspace.root / (out if isinstance(out, str) else next(iter(out))), read)


def results(root):
    made = contents(root / "data") | contents(root / "reports")
    return {name: content for name, content in made.items() if name != "fingerprints.json"}


@pytest.mark.slow
def test_after_edits_at_random_moments_the_next_run_ends_as_a_clean_one(lab, tmp_path, monkeypatch):
    """DVC decides, records and uses its run cache. Its commands run in this process, where a moment can be chosen."""
    edits = {}

    def reach(*moment):
        if moment in edits:
            edit(lab.root, edits.pop(moment))

    def run_flow(workspace, _dvc, stage):
        reach(stage, "before it reads")
        work(workspace, stage)
        reach(stage, "after it has read")

    def run_command(stage, **_):
        reach(stage.name, "before it starts")
        try:
            stages.run_stage(*(stage.name.split("@") if "@" in stage.name else (stage.name, None)))
        except SystemExit:
            raise StageCmdFailedError(stage.cmd, 1) from None
        reach(stage.name, "before DVC records it")

    def repro():
        with Repo(str(lab.root)) as repo:
            repo.reproduce("evaluate")

    monkeypatch.chdir(lab.root)
    monkeypatch.setattr(os, "environ", os.environ.copy())
    monkeypatch.setattr("dvc.stage.run.cmd_run", run_command)
    monkeypatch.setattr(processes, "calling_dvc", processes.myself)
    monkeypatch.setattr(processes, "exit_with", lambda *_: None)
    monkeypatch.setattr(stages.fork_server, "delegate", lambda *_, **__: None)
    monkeypatch.setattr(stages, "run_flow_of", run_flow)
    draw = random.Random(5)
    for number, (stage, edit) in enumerate(EDITS):
        steps = ("before it starts", "before it reads", "after it has read", "before DVC records it")
        moments = [("check", steps[-1]), *((stage, step) for step in steps), ("after the run",)]
        first = draw.choices(range(5), [1, 1, 1, 1, 2])[0]  # The last moment is out of any stage's sight.
        before, during = draw.sample((1, 2), 2)
        planned = {moments[first]: during}
        if draw.random() < 0.5:
            planned[draw.choice(moments[first + 1 :])] = before
        edit(lab.root, before)
        edits.update(planned)
        with suppress(ReproductionError):
            repro()
        for moment in list(edits):
            reach(*moment)
        repro()

        outputs = shutil.ignore_patterns(".*", "raw", "features", "models", "scores", "reports")
        clean = Workspace.at(shutil.copytree(lab.root, tmp_path / f"clean{number}", ignore=outputs))
        for each in ("download@own", "index", "segment", "featurize", TRAIN, "evaluate"):
            work(clean, each)
        assert results(lab.root) == results(clean.root), (stage, planned)


def test_each_edit_changes_its_stages_fingerprint_whatever_dvc_records_beside_it(lab):
    def fingerprint(stage):
        kind, _, item = stage.replace("featurize", "stores").partition("@")
        entry = fingerprints(lab, load_params(lab.params))[kind]
        return entry[item] if item else entry

    for stage, edit in [*EDITS, (TRAIN, lambda root, _: set_params(root, {"train.precision": "float32"}))]:
        before = fingerprint(stage)
        edit(lab.root, 1)
        assert fingerprint(stage) != before, stage


def test_a_stage_stops_for_its_own_inputs_alone_even_if_the_edit_was_undone(lab, tmp_path, monkeypatch):
    def stopped_by(change):
        check(lab)
        change()
        stopped = []
        for stage in ("download@own", "index", "featurize", TRAIN):
            try:
                with unchanged_inputs(lab, "1-1", stage):
                    pass
            except PcgflowError as error:
                assert "changed during the run; run again" in str(error)
                stopped.append(stage)
        return stopped

    def edit_and_undo(name):
        kept = shutil.copy2(lab.root / name, tmp_path / "kept")
        (lab.root / name).write_text("")
        shutil.copy2(kept, lab.root / name)

    def come_and_go(name):
        (lab.root / name).touch()
        (lab.root / name).unlink()

    (lab.root / "weights").mkdir()
    (lab.root / "weights/encoder").write_text("1")
    set_params(lab.root, {"featurize.stores.level.files": ["weights"]})
    monkeypatch.setattr(processes, "calling_dvc", lambda: "1-1")
    assert stopped_by(lambda: (lab.root / "notes.txt").touch()) == []
    assert is_checked(lab, "1-1") and not is_checked(lab, "2-2")
    assert len(stopped_by(lambda: edit_and_undo("params.yaml"))) == 4
    for name in ("data/own/1.wav", "labels.csv"):
        assert stopped_by(lambda name=name: edit_and_undo(name)) == ["download@own"]
    assert stopped_by(lambda: come_and_go("data/own/new.wav")) == ["download@own"]
    for name in ("mine.py", "weights/encoder"):
        assert stopped_by(lambda name=name: edit_and_undo(name)) == ["featurize", TRAIN]
    assert stopped_by(lambda: come_and_go("weights/more")) == ["featurize", TRAIN]


def test_what_was_made_of_an_earlier_stages_changed_output_is_not_kept(lab):
    for stage in ("download@own", "index", "segment"):
        work(lab, stage)
    check(lab)
    write_json(lab.state / "checkpoints/earlier", 1)
    os.utime(lab.state / "checkpoints/earlier", (0, 0))
    with pytest.raises(PcgflowError, match=r"^data/raw changed"), unchanged_inputs(lab, "1-1", "featurize"):
        write_heart(min(lab.raw("own").glob("audio/*")), 99, seconds=2)
        work(lab, "featurize")
        write_json(lab.state / "checkpoints/new", 1)
    assert contents(lab.features) == {}
    assert list(contents(lab.state / "checkpoints")) == ["earlier"]


@pytest.mark.slow
@pytest.mark.usefixtures("running_prefect")
def test_a_word_that_is_moved_during_the_import_stops_a_bare_dvc_repro(lab, tmp_path):
    log = tmp_path / "log"
    with started(lab.root, "dvc", "repro", "download@own", log=log) as run:
        until(lambda: "stage download" in log.read_text(), run)
        set_words(lab.root, 2)
        assert run.wait(300) == 255
    assert log.read_text().count("pcgflow: params.yaml changed during the run") == 1
    assert "download@own" not in (lab.root / "dvc.lock").read_text()

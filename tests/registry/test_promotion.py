import json
import sys
from functools import partial

import pytest

import pcgflow
from pcgflow.evaluation.params import PromoteParams
from pcgflow.registry import decisions, promotion
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from support.workspaces import CHECKOUT, add_challenger, aliases, call, refusal, registry_of

KILLING = CHECKOUT / "tests/support/killing.py"


def gate(folder, **promote):
    params = load_params(folder / "params.yaml").model_copy(update={"promote": PromoteParams(**promote)})
    (decision,) = promotion.run_gate(Workspace.at(folder), registry_of(folder), "abnormal", params)
    return decision


def test_a_worse_challenger_is_refused_can_be_forced_and_is_rolled_back(workspace):
    assert "No task has a previous version" in refusal(workspace, "pcgflow", "rollback")
    add_challenger(workspace, shuffled=True)
    assert gate(workspace).outcome == "refused"
    assert gate(workspace).outcome == "unchanged"
    assert "--force" in refusal(workspace, "pcgflow", "promote")
    assert aliases(workspace) == {"champion": 1, "challenger": 2}

    call(workspace, "pcgflow", "promote", "--force")
    assert aliases(workspace) == {"previous": 1, "challenger": 2, "champion": 2}
    call(workspace, "pcgflow", "rollback")
    assert "rolled back" in gate(workspace, min_sensitivity=0).reasons[0]
    rows = json.loads(call(workspace, "pcgflow", "models", "--format", "json").stdout)
    assert [(row["task"], row["version"], row["architecture"], row["aliases"]) for row in rows] == [
        ("abnormal", 2, "energy_svm", ["challenger", "previous"]),
        ("abnormal", 1, "energy_svm", ["champion"]),
        ("murmur", 1, "spectrogram_cnn", ["challenger", "champion"]),
    ]
    tags = registry_of(workspace).resolve("abnormal", "2").tags
    history = [text for name, text in sorted(tags.items()) if name.startswith("history.")]
    assert [text.split(" by ")[0] for text in history] == ["refused", "refused", "forced", "rolled back"]
    assert "FAILED: within-source AUROC" in history[0]


def test_in_approval_mode_the_gate_waits_for_a_person(workspace):
    registry = registry_of(workspace)
    registry.client.delete_registered_model_alias("pcgflow-abnormal", "champion")
    assert gate(workspace, mode="approve").outcome == "awaiting approval"
    assert aliases(workspace) == {"challenger": 1}
    assert "promoted" in call(workspace, "pcgflow", "promote").stdout
    assert registry.aliased("abnormal", "champion").tags["decided_by"] != "the gate"


def test_a_promotion_or_rollback_killed_at_any_write_leaves_a_champion_and_is_finished_by_its_repeat(workspace):
    add_challenger(workspace)
    history = [[1, "promoted"]]
    for command, champion, previous, news in (
        (["promote", "--force"], 2, 1, [[2, "forced"]]),
        (["rollback"], 1, 2, [[1, "restored"], [2, "rolled back"]]),
    ):
        history += news
        printed = call(workspace, sys.executable, KILLING, *command).stdout.splitlines()
        assert len(printed) > 8
        for killed, *repeated in map(json.loads, printed):
            assert killed["champion"] in (1, 2)
            assert repeated == [{"champion": champion, "previous": previous, "challenger": 2}, history]


def test_a_moved_workspace_still_predicts(workspace):
    add_challenger(workspace)
    registry = registry_of(workspace)
    decisions.force(registry, registry.resolve("abnormal", "2"))
    moved = workspace.rename(workspace.with_name("else where 100%"))
    done = call(moved / "examples", "pcgflow", "predict", ".", "--format", "jsonl")
    rows = [json.loads(line) for line in done.stdout.splitlines()]
    assert [(row["label"], row["model"]) for row in rows] == [
        (label, "pcgflow-abnormal/2 (energy_svm, simulated)") for label in ("abnormal", "normal")
    ]


def test_aliases_that_a_team_sets_in_mlflow_are_honoured(workspace, monkeypatch):
    def answering(model):
        return pcgflow.predict("examples/simulated_normal.wav", model=model).model.split()[0]

    monkeypatch.chdir(workspace)
    registry = registry_of(workspace)
    move = partial(registry.client.set_registered_model_alias, "pcgflow-abnormal")
    add_challenger(workspace)
    registry.client.set_registered_model_alias("pcgflow-murmur", "staging", "1")
    assert answering("staging") == answering("models:/pcgflow-murmur@staging") == "pcgflow-murmur/1"
    assert (
        answering("models:/pcgflow-abnormal/2") == answering("models:/pcgflow-abnormal/latest") == "pcgflow-abnormal/2"
    )
    with pytest.raises(pcgflow.PcgflowError, match="no version or alias stagin"):
        answering("stagin")

    move("champion", "2")  # There is no `previous` yet.
    assert answering(None) == "pcgflow-abnormal/2"
    decisions.roll_back(registry, "abnormal")
    assert aliases(workspace) == {"champion": 1, "previous": 2, "challenger": 2}

    decisions.force(registry, registry.resolve("abnormal", "2"))
    move("champion", "1")  # This one is `previous` too.
    assert "replaced by hand" in gate(workspace, min_sensitivity=0).reasons[0]
    assert aliases(workspace) == {"champion": 1, "previous": 2, "challenger": 2}

    (workspace / "params.yaml").write_text("broken: [\nregistry:\n  prefix: pcgflow\n")
    assert answering(None) == "pcgflow-abnormal/1"

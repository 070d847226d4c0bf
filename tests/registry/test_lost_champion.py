"""What someone deletes in MLflow never lets another model answer in silence."""

import shutil
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import pytest

import pcgflow
from pcgflow.registry import champions, decisions, sealing
from pcgflow.registry.promotion import run_gate
from pcgflow.registry.result import CHAMPION_TAG
from pcgflow.serving.served import Served
from pcgflow.upkeep.services import check_services
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from support.workspaces import aliases, registry_of

MODEL = "pcgflow-abnormal"


@pytest.fixture
def registry(workspace, monkeypatch):
    """Its champion is version 2, with files of its own, and version 1 is the challenger and the previous champion."""
    monkeypatch.chdir(workspace)
    champions._warn_once.cache_clear()
    registry = registry_of(workspace)
    first = registry.resolve("abnormal", "1")
    with registry.files(first) as folder:
        source = shutil.copytree(folder.parent, workspace / "mlartifacts/second/model")
    registry.client.create_model_version(MODEL, source.as_uri(), tags=first.tags | {"model_digest": "second"})
    decisions.force(registry, registry.resolve("abnormal", "2"))
    return registry


def answering(**choice):
    return pcgflow.predict("examples/simulated_normal.wav", **choice).model.split()[0]


def faults(workspace):
    return [found.text for found in check_services(Workspace.at(workspace), {}) if found.state == "FAILED"]


@pytest.mark.parametrize("loss", ["its version", "its version, in an earlier release's registry", "its files"])
def test_a_deleted_champion_refuses_with_the_remedy_and_is_rolled_back(workspace, registry, loss):
    served = Served("abnormal", None)
    if "earlier" in loss:
        registry.client.delete_registered_model_tag(MODEL, CHAMPION_TAG)
    if "version" in loss:
        registry.client.delete_model_version(MODEL, "2")
        assert "deleted in MLflow" in served._poll().pop()
    else:
        address = registry.client.get_model_version_download_uri(MODEL, "2")
        shutil.rmtree(Path(url2pathname(urlsplit(address).path)))
    (fault,) = faults(workspace)
    assert "go back to version 1 with `pcgflow rollback --task abnormal`" in fault
    for model in (None, "champion"):
        with pytest.raises(pcgflow.PcgflowError) as refusal:
            answering(model=model)
        assert str(refusal.value) == fault
    assert served.find(None).name.startswith(f"{MODEL}/2")
    assert answering(task="murmur") == "pcgflow-murmur/1"

    assert pcgflow.rollback().outcome == "restored"
    assert answering() == f"{MODEL}/1"
    with pytest.raises(pcgflow.PcgflowError, match=r"no previous champion|are gone"):
        pcgflow.rollback(task="abnormal")


def test_a_run_gives_a_deleted_champions_place_to_the_one_before_and_says_why(workspace, registry):
    registry.client.delete_model_version(MODEL, "2")
    first, *_ = run_gate(Workspace.at(workspace), registry, "abnormal", load_params(workspace / "params.yaml"))
    assert (first.version, first.outcome) == (1, "restored")
    assert first.reasons == [f"The champion {MODEL}/2 was deleted in MLflow"]
    assert aliases(workspace)["champion"] == 1


def test_the_shipped_model_says_once_why_it_answers_after_an_alias_or_a_whole_model_was_deleted(registry, caplog):
    registry.client.delete_registered_model_alias(MODEL, "champion")
    registry.client.delete_registered_model("pcgflow-murmur")
    assert [answering(task=task)[:8] for task in ("abnormal", "murmur")] == ["shipped-"] * 2
    assert caplog.text.count(f"The alias champion was taken from {MODEL}/2") == 1
    assert caplog.text.count("none of this workspace's trained models for murmur") == 1


def test_a_reason_is_kept_whole_in_tags_that_postgresql_holds_or_is_refused(workspace, registry, monkeypatch):
    lengths, set_tag = [], type(registry.client).set_registered_model_tag

    def measuring(client, name, key, value):
        lengths.append(len(value))
        set_tag(client, name, key, value)

    monkeypatch.setattr(type(registry.client), "set_registered_model_tag", measuring)
    for change, reason in ((pcgflow.rollback, "x" * 3000), (pcgflow.promote, '"' * 1001)):
        with pytest.raises(pcgflow.PcgflowError, match="over the 2,000 that are kept"):
            change(reason=reason)
    assert lengths == []
    pcgflow.rollback(reason="é" * 2000)
    assert 4000 < max(lengths) <= 5000
    assert registry.aliased("abnormal", "champion").tags["decision_reasons"].startswith("é" * 2000)


def test_old_versions_and_reports_are_migrated_once_for_each_workspace(workspace):
    place, registry = Workspace.at(workspace), registry_of(workspace)
    tags = registry.client.get_experiment(registry.experiment).tags
    assert len([tag for tag in tags if tag.startswith("pcgflow_sealed")]) == 1  # From the gate of the original.
    assert not sealing.is_sealed(place, registry)
    sealing.seal_registry(place, registry)
    assert sealing.is_sealed(place, registry)

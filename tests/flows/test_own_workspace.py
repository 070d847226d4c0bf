"""`init --own`: a workspace for a team's own task, from its folder alone."""

import json

import pytest

import pcgflow
from pcgflow.corpora.tasks import task_key
from pcgflow.workspace.params import load_params
from support.sounds import write_study
from support.workspaces import aliases, call, last_changes, refusal, set_params

TASK = "S3 / 'gallop' ${x}"


@pytest.mark.slow
@pytest.mark.usefixtures("running_prefect")
def test_a_task_of_the_teams_own_gets_a_champion_a_leaderboard_and_its_name_in_answers(tmp_path):
    study, folder = write_study(tmp_path / "study", task=TASK), tmp_path / "workspace"
    untouched = last_changes(study)
    assert "8 people" in call(tmp_path, "pcgflow", "init", folder, "--own", study, "--task", TASK).stderr
    short = {"examples": 128, "checks": 1}
    set_params(folder, {"architectures.pcgnet_finetuned.budgets.few": short, "evaluate.resamples": 100})
    printed = call(folder, "pcgflow", "run").stdout
    key = task_key(TASK)
    assert f"pcgflow-{key}/1 (pcgnet_finetuned): promoted" in printed  # Both are perfect, so their names decide.
    assert "own recordings, per person, 16 people" in printed
    assert aliases(folder, key) == {"challenger": 1, "champion": 1}
    assert "Task: S3 / &#39;gallop&#39; ${x}" in (folder / "reports/report.html").read_text()

    row = json.loads(call(folder, "pcgflow", "predict", study / "audio/0-0_AV.wav", "--format", "jsonl").stdout)
    assert (row["task"], row["label"]) == (TASK, TASK)
    assert "has no previous champion" in refusal(folder, "pcgflow", "rollback", "--task", TASK)
    assert last_changes(study) == untouched


def test_an_added_murmur_is_no_label_for_an_own_task_and_a_bad_folder_makes_no_workspace(tmp_path):
    study = write_study(tmp_path / "study", patients=2)
    with pytest.raises(pcgflow.PcgflowError, match="Found no labels for the task AS"):
        pcgflow.init(tmp_path / "workspace", own=study, task="AS")
    assert not (tmp_path / "workspace").exists()
    pcgflow.init(tmp_path / "workspace", own=study, task="gallop", table="study.csv")
    params = load_params(tmp_path / "workspace/params.yaml")
    assert (params.corpora.use, params.corpora.own.table) == (["own"], "study.csv")
    assert params.plans()["gallop-pcgnet_finetuned"].recipe.augment.murmurs == 0

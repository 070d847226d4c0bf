import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pcgflow.common.errors import PcgflowError
from pcgflow.workspace import templates
from pcgflow.workspace.init import copy_template
from pcgflow.workspace.merge import merge_values, merged_text
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.templates import TEMPLATE
from pcgflow.workspace.upgrade import announce_upgrade, apply_upgrade, plan_upgrade
from pcgflow.workspace.yaml_text import document_text, parse_yaml
from support.workspaces import call, contents, refusal, set_models, set_params

VALUES = st.recursive(
    st.integers(0, 2) | st.sampled_from([None, "a #b", "two\n# lines", [1], []]),
    lambda inner: st.dictionaries(st.sampled_from("abc"), inner, min_size=1),
    max_leaves=6,
)
FILES = st.dictionaries(st.sampled_from("abc"), VALUES, min_size=1)


def edit(path, *pairs):
    text = path.read_text()
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new, 1)
    path.write_text(text)


def upgrade(folder):
    planned = plan_upgrade(Workspace.at(folder))
    apply_upgrade(Workspace.at(folder), planned, folder / "backup")
    assert plan_upgrade(Workspace.at(folder)).changes == []
    return planned.changes


@pytest.fixture
def released(tmp_path):
    """The two files as format 1 had them."""
    shutil.copy(TEMPLATE / "format1/params.yaml", tmp_path)
    shutil.copy(TEMPLATE / "format1/stages.yaml", tmp_path / "dvc.yaml")
    return tmp_path


@pytest.fixture
def later(tmp_path, monkeypatch):
    """A workspace of today, under a later pcgflow with a new stage, dependency, model and defaults."""
    folder, template = tmp_path / "study", shutil.copytree(TEMPLATE, tmp_path / "template")
    copy_template(folder)
    edit(
        template / "params.yaml",
        ("max_macc_loss: 0.02", "max_macc_loss: 0.03"),
        ("min_specificity: 0.6", "min_specificity: 0.7"),
        ("decay: 0.004", "decay: 0.005"),
        ("    murmur-pcgnet:", "    murmur-psd_svm: {task: murmur, architecture: psd_svm}  # new\n    murmur-pcgnet:"),
    )
    edit(
        template / "stages.yaml",
        ("  register:\n", "  export:\n    cmd: pcgflow stage export\n\n  register:\n"),
        ("deps: [data/raw]", "deps: [data/raw, theirs]"),
    )
    monkeypatch.setattr(templates, "TEMPLATE", template)
    return folder


@given(FILES, FILES, FILES)
def test_a_merge_takes_the_side_that_changed_and_is_written_with_its_comments(base, user, new):
    assert merge_values(base, base, new) == new
    assert merge_values(base, user, base) == merge_values(base, user, user) == user
    merged = merge_values(base, user, new)
    texts = [document_text(values) for values in (base, user, new)]
    text = merged_text(merged or {"a": 1}, texts[0], f"# first\n{texts[1]}# last\n", texts[2])
    assert parse_yaml(text, "test") == (merged or {"a": 1})
    assert text.count("# first") == text.count("# last") == 1


def test_an_untouched_released_workspace_becomes_a_new_one(released):
    upgrade(released)
    assert (released / "params.yaml").read_text() == (TEMPLATE / "params.yaml").read_text()
    assert parse_yaml((released / "dvc.yaml").read_text(), "") == parse_yaml((TEMPLATE / "stages.yaml").read_text(), "")


def test_the_users_values_and_comments_outlast_the_short_form(released):
    edit(
        released / "params.yaml",
        ("train:\n", "# The spring study\ntrain:\n"),
        ("path: data/own", 'path: "ward #3"'),
        ("    learning_rate: 0.0007", "    learning_rate: 3e-4  # tuned in May"),
        ("    teacher: pcgnet_phase\n", "    teacher: null\n"),
        ("murmurs: 0.15}", "murmurs: 0}"),
        ("    balance: none\n", ""),
        ("cut: {by: chunks, seconds: 4, remainder_seconds: 2}", "cut: {seconds: 3}  # for short clips"),
        ("cpu: {examples: 4000}, paper: {epochs: 1}}", "cpu: {epochs: 2}, mine: {epochs: 1}}"),
    )
    text, before = (released / "params.yaml").read_text(), load_params(released / "params.yaml")
    upgrade(released)
    after = load_params(released / "params.yaml")
    assert after.corpora == before.corpora
    for name in ("band_cnn_boost", "parallel_cnn_bilstm", "psd_svm"):
        assert after.architectures[name] == before.architectures[name]
    then, now = (params.architectures["raw_cnn"] for params in (before, after))
    assert now.model_dump(exclude={"budgets": {"paper": {"patience"}}}) == then.model_dump(
        exclude={"budgets": {"paper": {"patience"}}}
    )
    assert (then.budgets["paper"].patience, now.budgets["paper"].patience) == (None, 15)
    pcgnet = after.architectures["pcgnet"]
    assert (pcgnet.auxiliary_target, pcgnet.augment.murmurs, pcgnet.augment.bells) == (None, 0, 0.25)
    assert before.architectures["psd_forest"].budgets.items() <= after.architectures["psd_forest"].budgets.items()
    for kept in ("# The spring study\ntrain:", "learning_rate: 0.0003  # tuned in May", "# for short clips"):
        assert kept in (released / "params.yaml").read_text()
    assert (released / "backup/params.yaml").read_text() == text


def test_new_stages_models_and_defaults_join_the_users_changes(later):
    edit(later / "params.yaml", ("min_specificity: 0.6", "min_specificity: 0.8"))
    edit(
        later / "dvc.yaml",
        ("deps: [data/raw]", "deps: [data/raw, mine]  # the ward's list"),
        ("  index:\n", "  notify:\n    cmd: |\n      # no comment\n      echo done\n\n  index:\n"),
    )
    changes = upgrade(later)
    assert {
        "params.yaml: change promote.max_macc_loss from 0.02 to 0.03",
        "params.yaml: change architectures.mfcc_cnn_lstm.decay from 0.004 to 0.005",
        "params.yaml: add train.models.murmur-psd_svm",
        "params.yaml: keep your promote.min_specificity: 0.8; the default is now 0.7",
        "dvc.yaml: add stages.export",
    } < set(changes)
    params, stages = load_params(later / "params.yaml"), parse_yaml((later / "dvc.yaml").read_text(), "")["stages"]
    assert (params.promote.max_macc_loss, params.promote.min_specificity) == (0.03, 0.8)
    assert stages["index"]["deps"] == ["data/raw", "theirs", "mine"]
    assert stages["notify"]["cmd"] == "# no comment\necho done\n"
    assert "# the ward's list" in (later / "dvc.yaml").read_text()


def test_what_the_user_removed_stays_out_and_so_does_a_model_of_a_task_that_they_dropped(later):
    set_models(later, "abnormal-psd_cnn")
    upgrade(later)
    assert list(load_params(later / "params.yaml").train.models) == ["abnormal-psd_cnn"]


def test_a_merge_that_would_not_load_is_refused(later):
    set_params(later, {"index.val": 0.5})
    edit(templates.TEMPLATE / "params.yaml", ("test: 0.15", "test: 0.6"))
    with pytest.raises(PcgflowError, match="was not written: index: val and test"):
        plan_upgrade(Workspace.at(later))


def test_an_upgrade_is_announced_once(later, caplog):
    for _ in range(2):
        announce_upgrade(Workspace.at(later))
    assert caplog.text.count("pcgflow upgrade") == 1


@pytest.mark.slow
def test_the_command_has_a_dry_run_keeps_a_backup_and_then_does_nothing(released):
    before = contents(released)
    planned = call(released, "pcgflow", "upgrade", "--dry-run").stdout
    assert "params.yaml: change format from 1 to 5" in planned
    assert contents(released) == before
    assert call(released, "pcgflow", "upgrade").stdout == planned
    (backup,) = (released / ".pcgflow/backups").iterdir()
    assert contents(backup)["params.yaml"] == before["params.yaml"]
    after = contents(released)
    assert call(released, "pcgflow", "upgrade").stdout == "The workspace is up to date.\n"
    assert contents(released) == after
    (released / "pcgflow.lock").write_text("<<<<<<<")
    assert "pcgflow.lock is damaged" in refusal(released, "pcgflow", "upgrade")


@pytest.mark.parametrize(("analytics", "after"), [("", "false"), ("    analytics = true\n", "true")])
def test_an_upgrade_turns_dvcs_analytics_off_unless_the_user_chose(tmp_path, analytics, after):
    copy_template(tmp_path)
    config = tmp_path / ".dvc/config"
    config.parent.mkdir()
    remote = "['remote \"shelf\"']\n    url = ../../shelf\n"
    config.write_text(f"[core]\n    check_update = false\n{analytics}{remote}")
    assert upgrade(tmp_path) == ([] if analytics else [".dvc/config: add core.analytics: false"])
    assert config.read_text() == f"[core]\n    check_update = false\n    analytics = {after}\n{remote}"

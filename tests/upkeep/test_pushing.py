"""`--push` sends all that each version depends on and nothing else, and DVC's own clean-up keeps it."""

import random
import shutil

import pytest
from dvc.repo import Repo

import pcgflow
from pcgflow.common.errors import PcgflowError
from pcgflow.common.hashing import file_digest
from pcgflow.upkeep.cleaning import clean
from pcgflow.upkeep.pushing import push_versions
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.snapshots import record_state
from support.audits import LEAVER, MODEL, commit_all, forget, git_content, holders, import_and_index, patient, take
from support.workspaces import GIT, call, contents, registry_of, set_params


def record_anew(study, number):
    """Let a version's commit be that of the workspace as it is now."""
    workspace, registry = Workspace.at(study), registry_of(study)
    commit = record_state(workspace, load_params(workspace.params))
    registry.tag(registry.resolve("abnormal", str(number)), git_commit=commit)
    return commit


def gc(folder, **flags):
    with Repo(str(folder)) as repo:
        repo.gc(force=True, **flags)


def test_a_larger_repository_sends_only_what_the_run_depends_on(audited):
    top, study, _, (*_, third) = audited
    (study / ".git").rename(top / ".git")
    call(top, "git", "read-tree", "--empty")
    call(top, "git", "remote", "set-url", "origin", top / "code.git")
    registry = registry_of(study)
    for version in registry.versions("abnormal"):  # Their commits have the workspace at the top.
        if version.number != third:
            registry.client.delete_model_version(version.model, str(version.number))
    start = shutil.copytree(study / MODEL, study / "start")
    files = {
        top / "other/staged.txt": "SECRET of another project",
        study / "notes.txt": "nothing yet",
        start / "patients.csv": "SECRET table",
        study / "mine.py": "import helper\ndef frames(samples, rate_hz, hop): ...",
        study / "helper.py": "GAIN = 'IGNORED'",
    }
    for file, text in files.items():
        file.parent.mkdir(exist_ok=True)
        file.write_text(text)
    with (study / ".gitignore").open("a") as ignored:
        ignored.write("patients.csv\nhelper.py\n")
    call(top, *GIT, "add", "study/notes.txt", "study/.dvc/config")
    call(top, *GIT, "commit", "-m", "Start")
    call(top, "git", "add", "other")
    (study / "notes.txt").write_text("password: SECRET")
    with (study / ".dvc/config").open("a") as settings:
        settings.write("['remote \"web\"']\n    url = https://me:SECRET@127.0.0.1/x\n    password = SECRET\n")
    recipe = {"like": "energy_logistic", "stores": ["mine"]}
    set_params(study, {"featurize.stores.mine": {"frames": "mine.py:frames", "hop": 40}, "architectures.mine": recipe})
    set_params(study, {"train.models.abnormal-mine": {"task": "abnormal", "architecture": "mine"}})
    set_params(study, {"train.models.abnormal-pcgnet": {"task": "abnormal", "architecture": "pcgnet"}})
    set_params(study, {"architectures.pcgnet.start_from": "start"})
    commit = record_anew(study, third)

    with pytest.raises(
        PcgflowError, match=rf"Nothing of pcgflow-abnormal/{third} was sent, since it needs helper\.py,"
    ):
        push_versions(Workspace.at(study))
    assert b"IGNORED" not in git_content(top / "code.git")
    call(study, "git", "add", "--force", "helper.py")
    push_versions(Workspace.at(study))
    assert b"SECRET" not in git_content(top / "code.git")
    sent = set(call(top / "code.git", "git", "ls-tree", "-r", "--name-only", commit).stdout.split())
    assert {"study/helper.py", "study/mine.py", "study/start/model.json", "study/dvc.lock"} <= sent
    assert all(name.startswith("study/") for name in sent) and "study/notes.txt" not in sent
    pcgflow.trace(third, restore=top / "then")
    assert contents(top / "then" / MODEL) == audited.models[-1]


def test_every_versions_data_goes_to_todays_remote_also_what_it_has_lost(audited):
    top, study, *_ = audited
    with Repo(str(study)) as repo, repo.config.edit("repo") as settings:
        settings["remote"] = {"later": {"url": str(top / "later")}}
        settings["core"]["remote"] = "later"
    for _ in range(2):
        push_versions(Workspace.at(study))
        assert contents(top / "later") == contents(top / "shelf")
        holders([(top / "clinic" / take(1)).read_bytes()], top / "later")[0].unlink()


def test_a_version_whose_data_is_gone_fails_the_push_and_trace_says_what_is_missing(audited):
    top, study, _, (first, _, third) = audited
    for remote in ("shelf", "code.git"):
        shutil.rmtree(top / remote)
    call(top, "git", "init", "--bare", "code.git")
    gc(study, workspace=True)
    with pytest.raises(PcgflowError, match=rf"not complete.*data/raw/own.* of pcgflow-abnormal/{first};"):
        push_versions(Workspace.at(study))
    gone, whole = pcgflow.trace(first), pcgflow.trace(third)
    assert MODEL in gone["missing"][0] and whole["missing"] == []
    published = call(top / "code.git", "git", "rev-list", "--all").stdout
    assert (gone["commit"] in published, whole["commit"] in published) == (False, True)


def test_dvcs_cautious_clean_up_keeps_every_version_here_and_from_a_clone(audited):
    top, study, *_ = audited
    commit_all(study)
    call(study, "git", "push", "origin", "HEAD")
    call(top, "git", "clone", "code.git", "clone")
    call(study, "git", "update-ref", "-d", "refs/remotes/origin/pcgflow-runs")  # As if it had never pushed.
    before = contents(top / "shelf")
    for folder in (study, top / "clone"):
        gc(folder, all_commits=True, cloud=True)
        assert contents(top / "shelf") == before
    assert contents(study / ".dvc/cache/files").items() >= contents(top / "shelf/files").items()


@pytest.mark.parametrize("seed", range(2))
def test_a_users_files_are_never_changed_or_sent_wherever_they_lie(audited, seed):
    top, study, _, (first, *_) = audited
    chance, workspace = random.Random(seed), Workspace.at(study)
    folders = [study, *(path for path in study.rglob("*/") if not {".git", ".dvc"} & set(path.parts))]
    # A stage owns the folders that dvc.yaml gives it as outputs, and DVC empties them.
    owned = ("data/raw/own", "data/features", MODEL, "reports/predictions", "reports/plots", ".pcgflow/", "mlartifacts")
    folders = [folder for folder in folders if not any(name in folder.as_posix() for name in owned)]
    folders += [top / "clinic", study / "new/deep", study / "data/raw/mine", study / ".dvc/tmp", study / "mlartifacts"]
    content = f"id,group,MINE\nown/{take(LEAVER)},own/{patient(LEAVER)},1\n"
    files = []
    for number in range(40):
        name = chance.choice([patient(LEAVER), "listing", "abnormal-mine", "report"])
        file = chance.choice(folders) / f"{name}-{number}{chance.choice(['.md', '.html', '.json', '.log', ''])}"
        file.parent.mkdir(parents=True, exist_ok=True)
        real = top / "outside" / str(number) / file.name
        real.parent.mkdir(parents=True)
        real.write_text(content)
        match chance.choice(["file", "link", "linked folder"]):
            case "file":
                shutil.copy(real, file)
            case "link":
                file.symlink_to(real)
            case "linked folder":
                file.symlink_to(real.parent)
                file /= file.name
        files += [file, real]
    for file in chance.sample([file for file in files if file.resolve().is_relative_to(study)], 3):
        call(study, "bash", "-c", 'git add --force "$0" || true', file)
    record_anew(study, audited.versions[-1])

    push_versions(workspace)
    forget(LEAVER)
    set_params(study, {"retention.days": 0, "retention.versions": 0})
    assert "failed" not in str(list(clean(workspace, load_params(workspace.params), lambda *_: None)))
    assert len(import_and_index(study)) == 31
    assert [file_digest(file) for file in files] == [file_digest(files[1])] * len(files)
    assert files[1].read_text() == content
    assert b"MINE" not in git_content(top / "code.git") and not holders([b",MINE"], top / "shelf")
    assert pcgflow.trace(first)["missing"] == []

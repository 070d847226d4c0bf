"""A team under audit: three runs on a growing folder, each pushed, with no commit by hand. Tests work on copies."""

import io
import json
import shutil
import subprocess
from contextlib import redirect_stdout
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from filelock import FileLock

import pcgflow
from pcgflow.cli import audit
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from support.sounds import write_clinic
from support.workspaces import GIT, aliases, call, contents, files_in, refusal, set_models, set_params

MODEL = "data/models/abnormal/energy_logistic"
LOCKED = range(10)
LEAVER = 25
"""Joins before the second run."""


class Audited(NamedTuple):
    top: Path
    study: Path
    models: tuple
    """The files of each run's model."""
    versions: tuple
    """The number of each. The second and third learnt from the leaver."""


def patient(number):
    return f"QZ{number:02d}X907"


def take(number):
    return f"take-{patient(number)[::-1]}.wav"


def write_patients(folder, count):
    shutil.rmtree(folder, ignore_errors=True)
    write_clinic(folder, count)
    table = pd.read_csv(folder / "labels.csv")
    for number, old in enumerate(table["file"]):
        (folder / old).rename(folder / take(number))
    split = ["Test" if number in LOCKED else "Training" for number in range(count)]
    table = table.assign(file=list(map(take, range(count))), patient=list(map(patient, range(count))), Set=split)
    table.to_csv(folder / "labels.csv", index=False)


def prepare_study(top):
    """Give the new workspace `study` one quick model, and both remotes. All paths are relative, for the copies."""
    study = top / "study"
    set_models(study, "abnormal-energy_logistic")
    changes = {"train.budget": "cpu", "evaluate.resamples": 100, "evaluate.folds": 2, "corpora.own.path": "../clinic"}
    set_params(study, changes)
    call(top, "git", "init", "--bare", "code.git")
    call(study, "git", "remote", "add", "origin", "../code.git")
    call(study, "dvc", "remote", "add", "--default", "shelf", "../shelf")
    return study


def _build(top, prefect_variables):
    study, clinic, runs = top / "study", top / "clinic", []
    write_patients(clinic, 24)
    pcgflow.init(study, own=clinic)
    assert "nowhere to push" in refusal(study, "pcgflow", "schedule", "--push")
    prepare_study(top)
    index = (study / ".git/index").read_bytes()
    for count in (24, 28, 32):
        write_patients(clinic, count)
        # The run that brings the leaver has the embedded Prefect, whose database must forget them too.
        call(study, "pcgflow", "run", "--push", **({} if count == 28 else prefect_variables()))
        runs.append((contents(study / MODEL), aliases(study)["challenger"]))
        pcgflow.promote(study, task="abnormal", version=runs[-1][1], force=True, reason=f"signed for {count}")
    assert ((study / ".git/index").read_bytes(), call(study, "git", "branch").stdout) == (index, "")
    shutil.rmtree(study / ".pcgflow/prefect/pages", ignore_errors=True)
    return runs


def copy_audited(shared, prefect_variables, target):
    """Fills `target` with `study`, `clinic`, `shelf` and `code.git`. `prefect_variables` is called only to build."""
    with FileLock(shared / "audited.lock"):
        if not (shared / "audited.json").exists():
            shutil.rmtree(shared / "audited", ignore_errors=True)
            (shared / "audited.json").write_text(json.dumps(_build(shared / "audited", prefect_variables)))
    shutil.copytree(shared / "audited", target, symlinks=True, dirs_exist_ok=True)
    models, versions = zip(*json.loads((shared / "audited.json").read_text()), strict=True)
    return Audited(target, target / "study", models, versions)


def forget(*numbers, remote=True, dry_run=False):
    """The command, in this process. Returns what it printed."""
    with redirect_stdout(io.StringIO()) as printed:
        audit.forget(list(map(patient, numbers)), dry_run=dry_run, yes=True, remote=remote)
    return printed.getvalue()


def import_and_index(folder):
    """The work of both stages, in this process. Returns the manifest."""
    from pcgflow.flows.download import import_own_folder
    from pcgflow.flows.index import split_recordings

    workspace = Workspace.at(folder)
    params = load_params(workspace.params)
    import_own_folder.fn(workspace, "own", params.corpora)
    return split_recordings.fn(workspace, params.corpora.use, params.index)[0]


def commit_all(folder):
    call(folder, *GIT, "add", "--all")
    call(folder, *GIT, "commit", "--message", "Save")
    return call(folder, "git", "rev-parse", "HEAD").stdout.strip()


def tells_of(top, number):
    """Bytes that give a person away: of their audio, their ID and their file's name."""
    who = patient(number).lower()
    return [(top / "clinic" / take(number)).read_bytes()[1000:1100], who.encode(), who[::-1].encode()]


def has_tell(content, tells):
    if content.startswith(b"PAR1"):  # Compression would hide a name.
        content += pd.read_parquet(io.BytesIO(content)).drop(columns="data", errors="ignore").to_csv().encode()
    return any(tell in content or tell in content.lower() for tell in tells)


def holders(tells, *folders):
    """The files that have one of the `tells` in their content or name."""
    files = [file for file in files_in(*folders) if "pages" not in file.parts]
    return [file for file in files if has_tell(file.read_bytes(), tells) or has_tell(file.name.encode(), tells)]


def git_content(repository):
    """All that a repository stores, unpacked."""
    return subprocess.run(
        ["git", "cat-file", "--batch-all-objects", "--batch"], cwd=repository, capture_output=True, check=True
    ).stdout

"""Making a new workspace from the installed package."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import write_text
from pcgflow.corpora.params import OwnParams
from pcgflow.corpora.simulated.patients import write_examples
from pcgflow.corpora.tasks import task_key
from pcgflow.workspace.dvc_config import silence_dvc
from pcgflow.workspace.templates import current_templates, write_lock
from pcgflow.workspace.yaml_text import document_text, parse_document, read_text

_FOR_FEW_PEOPLE = ("pcgnet_linear", "pcgnet_finetuned")
_WITH_MANY_REAL_MURMURS = {"murmurs": 0.08, "generated_hearts": 0.08}
"""With CirCor's murmurs to learn from, the shipped models need half as many generated ones."""
_IGNORED = {
    ".gitignore": ["/data/", "/.pcgflow/", "/mlartifacts/", "/mlflow.db*", "/dvc_plots/", "/reports/data_check.json"],
    ".dvcignore": ["*.partial"],
}


def refuse_existing(folder: Path) -> None:
    """Raise `PcgflowError` if making a workspace in `folder` would write over one."""
    if taken := [name for name in ("dvc.yaml", "params.yaml") if (folder / name).exists()]:
        raise PcgflowError(f"{folder} already has a {taken[0]}; choose another folder.")


def create_workspace(folder: Path, demo: bool = False, own: OwnParams | None = None) -> None:
    """Make `folder` a workspace, with `own` one for those recordings alone. Files that are there stay as they are."""
    refuse_existing(folder)
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / ".dvc").exists():
        done = subprocess.run(
            [sys.executable, "-m", "dvc", "init", "--quiet", *_source_control(folder)],
            cwd=folder,
            env=os.environ | {"DVC_NO_ANALYTICS": "1"},
            capture_output=True,
            encoding="utf-8",
            errors="replace",
        )
        if done.returncode:
            raise PcgflowError(f"`dvc init` failed in {folder}: {done.stderr.strip()}")
    silence_dvc(folder)
    for name, lines in _IGNORED.items():
        with (folder / name).open("a", encoding="utf-8") as file:
            if file.tell():
                file.write("\n")
            file.writelines(f"{line}\n" for line in lines)
    copy_template(folder)
    if own:
        _switch_to_own(folder, own)
    else:
        (folder / "data/own").mkdir(parents=True, exist_ok=True)
    if demo:
        _switch_to_demo(folder)


def prepare_for_weights(folder: Path, corpora: list[str] | None, circor: Path | None) -> None:
    """Make `folder` the workspace that the shipped weights are trained in, by default on both licensed corpora."""
    if not (folder / "dvc.yaml").exists():
        create_workspace(folder, demo=False)
    copy_template(folder)
    with change_params(folder) as params:
        params["corpora"]["use"][:] = corpora or ["physionet2016", "circor"]
        params["corpora"]["circor"]["path"] = str(circor.resolve()) if circor else None
        params["train"]["budget"] = "paper"
        params["defaults"]["pcgnet"]["augment"].update(_WITH_MANY_REAL_MURMURS)


def copy_template(folder: Path) -> None:
    """Write the current dvc.yaml and params.yaml into `folder`, over any that are there."""
    for name, text in current_templates().items():
        write_text(folder / name, text)
    write_lock(folder)


def _source_control(folder: Path) -> list[str]:
    """The flags for `dvc init`. A folder that no git repository tracks gets its own, which `dvc exp` needs."""
    if not shutil.which("git"):
        return ["--no-scm"]
    if not (folder / ".git").exists():
        tracked = subprocess.run(["git", "check-ignore", "--quiet", "dvc.yaml"], cwd=folder, capture_output=True)
        if tracked.returncode == 1:
            return ["--subdir"]
        subprocess.run(["git", "init", "--quiet"], cwd=folder, check=True, capture_output=True)
    return []


@contextmanager
def change_params(folder: Path) -> Iterator[Any]:
    """Yield the content of params.yaml, and write it back with its comments."""
    params = parse_document(read_text(folder / "params.yaml"))
    yield params
    write_text(folder / "params.yaml", document_text(params))


def _switch_to_own(folder: Path, own: OwnParams) -> None:
    tasks = [task_key(name) for name in (own.task, *own.more_tasks)]
    with change_params(folder) as params:
        params["corpora"]["use"][:] = ["own"]
        params["corpora"]["own"].update(own.model_dump(exclude={"same_patients_as"}))
        params["segment"]["method"] = "network"
        params["train"]["budget"] = "few"
        params["train"]["models"] = {
            f"{task}-{name}": {"task": task, "architecture": name} for task in tasks for name in _FOR_FEW_PEOPLE
        }


def _switch_to_demo(folder: Path) -> None:
    with change_params(folder) as params:
        params["corpora"]["use"][:] = ["simulated", "own"]
        params["train"]["budget"] = "demo"
    write_examples(folder / "examples")

"""A run's record of itself: a commit of the files that it depends on, which through dvc.lock names all its data.

No other file goes in, since that may be a table of patients or hold a password. The commit has no parent, so pushing it
publishes nobody's history, and it touches neither the user's branch nor git's index.
"""

import logging
import shutil
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pcgflow.common.errors import PcgflowError, explain
from pcgflow.common.files import write_text
from pcgflow.workspace.dvc import dvc_setting, is_pcgflow_stage, locked_stages, open_repo, uses_git
from pcgflow.workspace.dvc_config import shareable_config
from pcgflow.workspace.fingerprints import user_files
from pcgflow.workspace.git import git
from pcgflow.workspace.named_files import dvc_pointer
from pcgflow.workspace.params import Params, load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.run_commits import commit_tree, keep_commit
from pcgflow.workspace.withdrawals import read_withdrawn
from pcgflow.workspace.yaml_text import parse_yaml, read_text

log = logging.getLogger(__name__)

PIPELINE_FILES = (
    "dvc.yaml", "dvc.lock", "params.yaml", "pcgflow.lock", ".gitignore", ".dvcignore", ".dvc/.gitignore",
    "reports/.gitignore", "reports/leaderboard.csv", "reports/per_source.csv", "reports/metrics.json",
    "reports/segmenter.json",
)  # fmt: skip
_DVC_CONFIG = ".dvc/config"
_FORMAT = "Format: 2"
"""Ends the commit's message. Format 1 states none, and holds all that git tracked and the whole of a start's folder."""


def record_state(workspace: Workspace, params: Params) -> str | None:
    """Commit what the run depends on, and return the commit. Without git there is none."""
    if not uses_git(workspace):
        return None
    withdrawn = read_withdrawn(workspace)
    texts = {workspace.withdrawn_for_git.name: withdrawn.as_text()} if withdrawn.people else {}
    try:
        _update_pointers(workspace, params)
        tree = _write_tree(workspace, workspace.root, needed_files(workspace, params), texts)
        commit = commit_tree(workspace, tree, f"Record the run {workspace.run_name()}\n\n{_FORMAT}")
        keep_commit(workspace, commit)
    except (PcgflowError, OSError) as error:
        log.warning("This run could not record its state, so its version cannot be restored: %s", explain(error))
        return None
    return commit


def _update_pointers(workspace: Workspace, params: Params) -> None:
    """A file may have changed since `dvc add`. As dvc.yaml does not name it, `dvc repro` has not recorded that."""
    pointers = [dvc_pointer(file) for plan in params.plans().values() for file in user_files(workspace, plan)]
    for pointer in sorted({each for each in pointers if each and each.is_relative_to(workspace.root)}):
        with open_repo(workspace) as repo:
            repo.commit(str(pointer), force=True, relink=False)


def with_needed_files_only(workspace: Workspace, commit: str) -> str:
    """Return a recorded commit, or for one of format 1 its equal without the files that its run did not depend on."""
    time, message = git(workspace.home, "cat-file", "commit", commit).partition("\ncommitter ")[2].split("\n\n", 1)
    if message.endswith(_FORMAT):
        return commit
    top, prefix = (git(workspace.home, "rev-parse", flag) for flag in ("--show-toplevel", "--show-prefix"))
    with TemporaryDirectory(dir=workspace.state) as scratch:
        then, index = Workspace.at(Path(scratch, "then")), str(Path(scratch, "index"))
        git(Path(top), "read-tree", f"{commit}:{prefix}", GIT_INDEX_FILE=index)
        git(Path(top), "checkout-index", "--all", f"--prefix={then.root}/", GIT_INDEX_FILE=index)
        names = needed_files(then, load_params(then.params), _listed(workspace, "ls-tree", "-r", "--name-only", commit))
        tree = _write_tree(workspace, then.root, names, {})
    return commit_tree(workspace, tree, f"{message}\n\n{_FORMAT}", time=time.rpartition("> ")[2])


def needed_files(workspace: Workspace, params: Params, tracked: set[str] | None = None) -> set[str]:
    """Return the names of the files in the workspace that its run depends on, and of the links that lead to them.

    What a stage of the user's reads counts only if git has it among the `tracked`, as it may be patients' data.
    """
    root = workspace.root
    files = [root / name for name in PIPELINE_FILES]
    files += [file for plan in params.plans().values() for file in user_files(workspace, plan)]
    pipeline = parse_yaml(read_text(root / "dvc.yaml"), "dvc.yaml")
    files += [root / entry.partition(":")[0] for entry in pipeline.get("vars", ()) if isinstance(entry, str)]
    read = set(map(Path, _read_by_user_stages(workspace, pipeline["stages"])))
    for name in _listed(workspace, "ls-files") if tracked is None else tracked:
        if any(Path(name).is_relative_to(path) or name == f"{path.as_posix()}.dvc" for path in read):
            files.append(root / name)
    return {path.relative_to(root).as_posix() for file in files for path in _for_git(root, file)}


def _read_by_user_stages(workspace: Workspace, stages: dict[str, Any]) -> Iterator[str]:
    """Only dvc.lock has the paths with their variables filled in, and only dvc.yaml a stage that has yet to run."""
    for stage in stages.values():
        if not is_pcgflow_stage(stage.get("do", stage).get("cmd")):
            yield from stage.get("deps", ())
    for name, stage in locked_stages(workspace).items():
        if name.partition("@")[0] in stages and not is_pcgflow_stage(stage["cmd"]):
            yield from (dependency["path"] for dependency in stage.get("deps", ()))
            yield from stage.get("params", ())


def _for_git(root: Path, file: Path) -> Iterator[Path]:
    """The file itself, or the .dvc file that stands for it, and each link on the way. Nothing lies outside `root`."""
    if not file.is_file():
        return
    pointer = dvc_pointer(file)
    # With `cache.type symlink`, the link to the file is DVC's own.
    steps = file.parents if pointer and file.is_relative_to(pointer.with_suffix("")) else (file, *file.parents)
    links = [step.parent.resolve() / step.name for step in steps if step.is_symlink()]
    yield from (path for path in ((pointer or file).resolve(), *links) if path.is_relative_to(root))


def _listed(workspace: Workspace, command: str, *arguments: str) -> set[str]:
    return set(filter(None, git(workspace.root, command, "-z", *arguments).split("\0")))


def _write_tree(workspace: Workspace, source: Path, names: set[str], texts: dict[str, str]) -> str:
    """Returns git's tree of these files of `source`, and of the `texts`, at the workspace's place in its repository."""
    texts = texts | {_DVC_CONFIG: shareable_config(workspace.root)}
    repository, prefix = (git(workspace.root, "rev-parse", flag) for flag in ("--absolute-git-dir", "--show-prefix"))
    with TemporaryDirectory(dir=workspace.state) as scratch:
        top = Path(scratch, "tree")
        for name in names:
            (top / prefix / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(source / name, top / prefix / name, follow_symlinks=False)
        for name, text in texts.items():
            write_text(top / prefix / name, text)
        apart: dict[str, Any] = {"GIT_DIR": repository, "GIT_WORK_TREE": str(top), "GIT_INDEX_FILE": f"{top}.index"}
        files = "".join(f"{prefix}{name}\0" for name in {*names, *texts})
        git(top, "update-index", "--add", "-z", "--stdin", stdin=files, **apart)
        return git(top, "write-tree", **apart)


def ignored_files(workspace: Workspace, params: Params, commit: str | None) -> list[str]:
    """Return the files of a recorded commit, or of today's run, that the user has told git to ignore."""
    if not uses_git(workspace):
        return []
    names = _listed(workspace, "ls-tree", "-r", "--name-only", commit) if commit else needed_files(workspace, params)
    made_for_sharing = {_DVC_CONFIG, workspace.withdrawn_for_git.name}
    asked = "".join(f"./{name}\0" for name in names - made_for_sharing if Path(name).name != ".gitignore")
    ignored = git(workspace.root, "check-ignore", "-z", "--stdin", stdin=asked, may_end_with=1)
    return sorted(name.removeprefix("./") for name in ignored.split("\0") if name)


def require_remote(workspace: Workspace) -> None:
    """Raise `PcgflowError` if there is nowhere to push the data."""
    if not dvc_setting(workspace, "core", "remote"):
        raise PcgflowError("There is nowhere to push to; name a place with `dvc remote add --default NAME ADDRESS`.")

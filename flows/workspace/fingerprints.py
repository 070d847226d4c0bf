"""Hashes of what DVC cannot see: the installed code of each stage, and a folder that may be anywhere or absent."""

import ast
import importlib.util
import json
import logging
import os
from functools import cache
from pathlib import Path
from typing import Any

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import write_json
from pcgflow.common.hashing import digest, file_digest
from pcgflow.corpora.params import OwnParams
from pcgflow.flows.workspace.params import Params
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.architectures.catalog import ARCHITECTURES

log = logging.getLogger(__name__)

_COMPUTING = ("pcgflow.common.", "pcgflow.corpora.", "pcgflow.features.", "pcgflow.models.", "pcgflow.evaluation.")
_DATA_FILES = {
    "pcgflow.features.segmentation.segmenter": "segmenter.json",
    "pcgflow.evaluation.report.html": "template.html",
}


@cache
def _module(name: str) -> tuple[str, frozenset[str]]:
    """The hash of a module's source and data file, and the computing modules that it imports."""
    spec = importlib.util.find_spec(name)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(name)
    source = Path(spec.origin).read_text(encoding="utf-8")
    imported = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and f"{node.module}.".startswith(_COMPUTING):
            parent = importlib.util.find_spec(str(node.module))
            is_package = parent is not None and parent.submodule_search_locations is not None
            imported |= {f"{node.module}.{alias.name}" for alias in node.names} if is_package else {str(node.module)}
    data = Path(spec.origin).with_name(_DATA_FILES[name]).read_text(encoding="utf-8") if name in _DATA_FILES else ""
    return digest([source, data]), frozenset(imported)


def code_digest(*modules: str) -> str:
    """Of these modules and all that they import, short of orchestration, which changes no result."""
    hashes, waiting = {}, [f"pcgflow.{name}" for name in modules]
    while waiting:
        if (name := waiting.pop()) not in hashes:
            hashes[name], imported = _module(name)
            waiting += imported
    return digest(hashes)


def training_digest(architecture: str, caller: str = "flows.stages.train") -> str:
    entry = ARCHITECTURES[architecture]
    return digest([entry.network, code_digest(caller, f"models.architectures.{entry.module}")])


def own_digest(workspace: Workspace, params: OwnParams) -> str:
    """Of the folder's content. Where the folder is absent, as after `dvc pull`, the imported copy stands for it."""
    folder = workspace.home / Path(params.path).expanduser()
    if folder.is_dir():
        return _folder_digest(folder, workspace.state / "own_files.json")
    imported = workspace.raw("own") / "origin.txt"
    if imported.exists() and imported.read_text() != digest({}):
        log.warning("%s is not here, so the own recordings already in data/raw/own are used.", folder)
        return imported.read_text()
    if params.path != OwnParams().path:
        raise PcgflowError(f"corpora.own.path is {params.path}, which is not a folder; create it or mend the path.")
    return digest({})


def _folder_digest(folder: Path, memory: Path) -> str:
    """A file is read again only when its size, times or inode differ from those in `memory`."""
    known = json.loads(memory.read_text()) if memory.exists() else {}
    found = {}
    for parent, _, names in os.walk(folder):
        for file in (Path(parent, name) for name in names):
            relative = file.relative_to(folder)
            if file.is_file() and not any(part.startswith((".", "~$")) for part in relative.parts):
                status, name = file.stat(), relative.as_posix()
                stamp = [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]
                fresh = name in known and known[name][0] == stamp
                found[name] = known[name] if fresh else [stamp, file_digest(file) if os.access(file, os.R_OK) else None]
    if found != known:
        write_json(memory, found)
    return digest({name: content for name, (_, content) in found.items()})


def fingerprints(workspace: Workspace, params: Params) -> dict[str, Any]:
    downloads: dict[str, Any] = {
        name: code_digest(
            "flows.stages.download",
            {"own": "corpora.own.folder", "simulated": "corpora.simulated.patients"}.get(
                name, f"corpora.public.{name}"
            ),
        )
        for name in params.corpora.use
    }
    if "own" in downloads:
        downloads["own"] = {"code": downloads["own"], "folder": own_digest(workspace, params.corpora.own)}
    plans = params.plans()
    return {
        "download": downloads,
        **{stage: code_digest(f"flows.stages.{stage}") for stage in ("index", "segment", "featurize", "evaluate")},
        "stores": digest({name: [plan.stores_read, plan.recipe.borrow_murmurs] for name, plan in plans.items()}),
        "train": {name: training_digest(plan.architecture) for name, plan in plans.items()},
    }

"""Hashes of what DVC cannot see: each stage's code, shared defaults, and a folder that may be anywhere or absent.

They also hold each stage's parameters, which DVC reads only after the stage has ended. If it records a value that was
edited in that moment, the fingerprint beside it is still of the value that the stage read, and the next run repeats it.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pcgflow.common.errors import PcgflowError
from pcgflow.common.hashing import digest, file_digest
from pcgflow.common.memo import Memo
from pcgflow.corpora.names import reader_module
from pcgflow.corpora.own.withdrawals import Withdrawn
from pcgflow.models.inference.card import SHIPPED_FOLDER, model_digest, start_folder
from pcgflow.models.params import Plan
from pcgflow.workspace.code_hash import code_digest
from pcgflow.workspace.custom_code import custom_code_digest, custom_files
from pcgflow.workspace.named_files import file_digests, named_files
from pcgflow.workspace.own_folder import own_digest
from pcgflow.workspace.params import Params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.trust import require_trusted
from pcgflow.workspace.withdrawals import read_withdrawn

_EXTRACTION = ("features.frontend", "features.segmentation.methods", "features.segmentation.segmenter")
"""A training depends on the frames that these wrote, and not on their code."""
_AUGMENTATION = "models.training.augmentation.augmenter"


def fingerprints(workspace: Workspace, params: Params) -> dict[str, Any]:
    """Return the content of data/fingerprints.json, whose entries the stages of dvc.yaml depend on."""
    values = params.model_dump(mode="json", include={"corpora", "index", "segment", "featurize", "train", "evaluate"})
    downloads: dict[str, Any] = {
        name: digest([code_digest("flows.download", reader_module(name)), values["corpora"][name]])
        for name in params.corpora.use
    }
    # Whoever withdrew later is not in a restored workspace's data, so they rerun nothing there.
    withdrawn = (
        Withdrawn.read(workspace.withdrawn_for_git) if workspace.restored.exists() else read_withdrawn(workspace)
    )
    withdrawals = digest(sorted(withdrawn.by_name)) if withdrawn.people else ""
    # common.text mostly words messages, but it also spells the names of own recordings and the cells of reports.
    for name, settings in params.corpora.used_folders.items():
        downloads[name] = {
            "code": digest([downloads[name], code_digest("common.text"), list(settings.task_names), settings.task]),
            "folder": own_digest(workspace, params.corpora.own_folder(name, workspace.home)),
        }
        if withdrawals:
            downloads[name]["withdrawn"] = withdrawals
    plans = params.plans()
    reads = {
        name: [plan.stores_read, plan.recipe.borrow_murmurs, plan.recipe.murmur_sources, _start_digest(workspace, plan)]
        for name, plan in plans.items()
    }
    functions = {spec: custom_code_digest(workspace, spec) for plan in plans.values() for spec in plan.functions}
    files = file_digests(workspace, [name for plan in plans.values() for _, each in plan.stores for name in each.files])
    roles = params.evaluate.model_dump(exclude={"resamples", "max_public_loss", "by", "prevalence"})
    machine = [params.train.threads, params.train.precision]
    return {
        "download": downloads,
        "index": digest([code_digest("flows.index", "common.text"), withdrawals, params.corpora.use, values["index"]]),
        "segment": digest([code_digest("flows.segment"), values["segment"]]),
        "featurize": code_digest("flows.featurize", "workspace.stores", without=["models.inference.model"]),
        "stores": digest([reads, functions, files, roles, values["featurize"]]),
        "train": {name: digest([plan_digest(workspace, plan), machine]) for name, plan in plans.items()},
        "evaluate": digest(
            [code_digest("flows.evaluate", "common.text"), shipped_digest(), sorted(plans), values["evaluate"]]
        ),
    }


def plan_digest(workspace: Workspace, plan: Plan, caller: str = "flows.training") -> str:
    """Return a hash of all that a training depends on but its recordings."""
    custom = [*(custom_code_digest(workspace, spec) for spec in plan.user_code), file_digests(workspace, plan.files)]
    return digest([plan.model_dump(), training_digest(plan, caller), _start_digest(workspace, plan), custom])


def user_files(workspace: Workspace, plan: Plan) -> list[Path]:
    """Return the user's files that a training depends on: code, `files` and their folders, and its start."""
    code = [file for spec in plan.user_code for file in custom_files(workspace, spec)]
    named = [*named_files(workspace, plan.files).values(), *(workspace.root / name for name in plan.files)]
    return list(dict.fromkeys([*code, *named, *_start_files(workspace, plan)]))


def check_custom_networks(workspace: Workspace, plans: Iterable[Plan]) -> None:
    """Try each custom network, unless it has passed as it is now."""
    passed = Memo(workspace.state / "checked_networks.json")
    for plan in [extreme for each in plans for extreme in each.extremes()]:
        if spec := plan.recipe.network:
            code = [custom_code_digest(workspace, spec), file_digests(workspace, plan.recipe.files)]
            key = digest([spec, code, plan.recipe.options, plan.shapes])
            if key not in passed.values:
                from pcgflow.models.training.custom_check import check_custom_network

                check_custom_network(plan, workspace.root)
                passed.add({key: True})


def shipped_digest() -> str:
    """Return a hash of all the models that ship in the package."""
    return digest({folder.name: model_digest(folder) for folder in SHIPPED_FOLDER.glob("[!.]*/")})


def _start_files(workspace: Workspace, plan: Plan) -> list[Path]:
    """The files of the model that a plan starts from, unless that ships. Its folder may hold others."""
    if plan.recipe.start_from in (None, "shipped"):
        return []
    from pcgflow.models.inference.model import FILES  # Most runs of the stage `check` can do without this import.

    folder = workspace.home / Path(str(plan.recipe.start_from)).expanduser()
    return [folder / name for name in FILES if (folder / name).is_file()]


def _start_digest(workspace: Workspace, plan: Plan) -> str | None:
    folder = start_folder(plan, workspace.home)
    if folder is None:
        return None
    if folder.resolve().is_relative_to(workspace.home / "data/models"):
        raise PcgflowError(
            f"architectures.{plan.architecture}.start_from lies in data/models, which a run writes anew; "
            "copy that model to another folder, and name the copy."
        )
    require_trusted(folder, str(plan.recipe.start_from), workspace)
    own_files = {file.name: file_digest(file) for file in _start_files(workspace, plan)}
    return digest(own_files) if own_files else model_digest(folder)


def training_digest(plan: Plan, caller: str = "flows.training") -> str:
    """Return a hash of the code that runs when the module `caller` trains by this plan."""
    entry = plan.layers
    unused = _EXTRACTION if plan.recipe.augment else (*_EXTRACTION, _AUGMENTATION)
    modules = [caller, f"models.architectures.{entry.module}", *(["flows.search"] if plan.recipe.search else [])]
    return digest([entry.network, code_digest(*modules, without=unused)])

"""From a model back to its commit, parameters, code, data, metrics and decisions."""

import json
from typing import Any

from pcgflow.common.errors import PcgflowError
from pcgflow.models.inference.card import model_digest, read_card
from pcgflow.registry.aliases import all_versions
from pcgflow.registry.loading import ModelName, find_models, has_registry
from pcgflow.registry.result import HISTORY, INCOMPLETE, WITHDRAWN, Version
from pcgflow.workspace.paths import Workspace

_SHIPPED = "It ships with pcgflow, and was not trained here; the model card names its data."


def trace_model(task: str | None, model: ModelName | None) -> dict[str, Any]:
    """Return what is on record about a model. `missing` says what is not, and why."""
    source = find_models(task, model)[0]
    if source.origin == "deleted":
        source.load()  # This raises, with the cause and the remedy.
    if source.version:
        return _of_version(source.version)
    assert source.folder is not None
    digest, card = model_digest(source.folder), read_card(source.folder)
    for version in all_versions(Workspace.of_registry()) if has_registry() else ():
        if version.tags.get("model_digest") == digest:
            return _of_version(version)
    return {
        "task": card.plan.task,
        "version": None,
        "name": str(model or "shipped"),
        "architecture": card.plan.architecture,
        "aliases": [],
        "created": None,
        "model_digest": digest,
        "commit": None,
        "parameters": card.plan.model_dump(mode="json"),
        "code": {"digest": None, "pcgflow_version": None},
        "data": {"digest": card.data_digest, "corpora": card.corpora, "recordings": None},
        "metrics": {},
        "decisions": [],
        "missing": [_SHIPPED if source.origin == "shipped" else "It is not registered, so only its own files tell."],
    }


def _of_version(version: Version) -> dict[str, Any]:
    tags = version.tags
    return {
        "task": version.task,
        "version": version.number,
        "name": version.name,
        "architecture": tags.get("architecture"),
        "aliases": version.aliases,
        "created": version.created.isoformat(timespec="seconds"),
        "model_digest": tags.get("model_digest"),
        "commit": version.commit,
        "parameters": json.loads(tags.get("parameters", "null")),
        "code": {"digest": tags.get("code_digest"), "pcgflow_version": tags.get("pcgflow_version")},
        "data": {
            "digest": tags.get("data_digest"),
            "corpora": tags.get("corpora", "").split(", "),
            "recordings": json.loads(tags.get("recordings", "null")),
        },
        "metrics": {name: float(tags[name]) for name in sorted(tags) if name.startswith("test_") and tags[name]},
        "decisions": [f"{name.removeprefix(HISTORY)[:19]} {tags[name]}" for name in sorted(tags) if HISTORY in name],
        "missing": _missing(version),
    }


def _missing(version: Version) -> list[str]:
    if version.flag("shipped"):
        return [_SHIPPED]
    missing = []
    if version.tags.get("format") in ("1", "2"):
        missing.append(
            "An earlier release registered it and recorded no state, so its commit, recordings and labels are unknown. "
            f"Its run began at the commit {version.tags.get('git_commit')}."
        )
    elif "recordings" not in version.tags:
        missing.append("It was trained outside the pipeline, so its commit, recordings and labels are unknown.")
    elif not version.commit:
        missing.append("git could not record its run, so its commit, recordings and labels are unknown.")
    if version.flag(WITHDRAWN):
        missing.append("It learnt from a person who withdrew, so it can have no alias, and its data is not whole.")
    elif version.flag(INCOMPLETE):
        missing.append("A person of its run withdrew, so its data is not whole. It did not learn from them.")
    return missing


def restorable_commit(trace: dict[str, Any]) -> str:
    """Return the commit of a trace, or raise `PcgflowError` with what is missing."""
    if trace["missing"]:
        raise PcgflowError(f"The data of {trace['name']} cannot be had. {' '.join(trace['missing'])}")
    return str(trace["commit"])

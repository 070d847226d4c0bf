"""Bringing a workspace's dvc.yaml and params.yaml up to date with the installed templates."""

import json
import logging
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import write_text
from pcgflow.common.hashing import digest
from pcgflow.models.params import ArchitectureParams, with_current_names
from pcgflow.workspace.dvc_config import silence_dvc, unset_switches
from pcgflow.workspace.merge import ABSENT, differences, merge_values, merged_text, value_at
from pcgflow.workspace.params import check_params, load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.recipes import expand_defaults, expand_variants
from pcgflow.workspace.templates import LOCK, Texts, base_templates, current_templates, write_lock
from pcgflow.workspace.yaml_text import parse_yaml, read_text

log = logging.getLogger(__name__)

Values = dict[str, Any]


@dataclass(frozen=True)
class FileUpgrade:
    """What an upgrade would do to the two files, and to DVC's configuration."""

    texts: Texts
    """The new text of each file that changes."""
    changes: list[str]
    """A line for each change, and for each value of the user's that stays against a new default."""


def plan_upgrade(workspace: Workspace) -> FileUpgrade:
    """Work out the upgrade, and write nothing."""
    base = base_templates(workspace.root, load_params(workspace.params).format)
    texts, changes = {}, []
    for name, new_text in current_templates().items():
        if new_text == base[name]:
            continue
        user_text = read_text(workspace.root / name)
        old, user, new = (parse_yaml(text, name) for text in (base[name], user_text, new_text))
        if name == "params.yaml":
            merged = _merge_params(old, user, new)
            in_effect = [_in_effect(values) for values in (old, user, new, merged)]
        else:
            merged = merge_values(old, user, new, join_lists=True)
            in_effect = [old, user, new, merged]
        changes += [f"{name}: {line}" for line in _describe(*in_effect)]
        if merged != user:
            texts[name] = merged_text(merged, base[name], user_text, new_text)
            if parse_yaml(texts[name], name) != merged:
                raise PcgflowError(f"{name} cannot be merged as it is written; edit it after one from `pcgflow init`.")
    changes += [f".dvc/config: add core.{name}: false" for name in unset_switches(workspace.root)]
    return FileUpgrade(texts, changes)


def apply_upgrade(workspace: Workspace, upgrade: FileUpgrade, backup: Path) -> None:
    """Copy the files that change into the folder `backup`, and write their new text."""
    backup.mkdir(parents=True, exist_ok=True)
    for name in (*upgrade.texts, LOCK):
        if (workspace.root / name).exists():
            shutil.copy2(workspace.root / name, backup / name)
    # The format in params.yaml tells which templates a workspace has, so after an interruption it must be the old one.
    for name in sorted(upgrade.texts, key=lambda name: name == "params.yaml"):
        write_text(workspace.root / name, upgrade.texts[name])
    write_lock(workspace.root)
    silence_dvc(workspace.root)


def announce_upgrade(workspace: Workspace) -> None:
    """Log that there is an upgrade, unless that was said about these templates before."""
    seen = workspace.state / "templates_seen.txt"
    templates = digest(current_templates())
    if seen.exists() and seen.read_text(encoding="utf-8") == templates:
        return
    try:
        available = bool(plan_upgrade(workspace).texts)
    except PcgflowError:  # An upgrade that needs a hand must not stop a run. The command names the cause.
        available = True
    if available:
        log.warning("This pcgflow has newer stages, models or defaults; `pcgflow upgrade --dry-run` lists them.")
        write_text(seen, templates)


def _merge_params(base: Values, user: Values, new: Values) -> Values:
    base, user = _renamed(base), _renamed(user)
    merged: Values = _unshared(merge_values(base, user, new))
    _restore_what_recipes_name(merged, new)
    _keep_recipes(merged, merge_values(*(expand_defaults(values)["architectures"] for values in (base, user, new))))
    _drop_models_that_cannot_train(merged, user)
    check_params(merged, "the upgraded params.yaml, which was not written")
    return merged


def _unshared(value: Any) -> Any:
    """A copy in which no two parts are the same object, as YAML's anchors make them."""
    if isinstance(value, dict):
        return {key: _unshared(part) for key, part in value.items()}
    return list(map(_unshared, value)) if isinstance(value, list) else value


def _renamed(values: Values) -> Values:
    recipes = {name: with_current_names(recipe) for name, recipe in values["architectures"].items()}
    return {**values, "architectures": recipes}


def _restore_what_recipes_name(merged: Values, new: Values) -> None:
    """A new recipe may name a recipe, shared defaults or a store that the user had removed as unused."""
    for recipe in list(merged["architectures"].values()):
        if recipe.get("like") in new["architectures"]:
            merged["architectures"].setdefault(recipe["like"], new["architectures"][recipe["like"]])
    for recipe in merged["architectures"].values():
        shared = recipe.get("defaults")
        if shared in new["defaults"]:
            merged.setdefault("defaults", {}).setdefault(shared, new["defaults"][shared])
    for recipe in expand_defaults(merged)["architectures"].values():
        for store in [*recipe.get("stores", []), recipe.get("auxiliary_target")]:
            if store in new["featurize"]["stores"]:
                merged["featurize"]["stores"].setdefault(store, new["featurize"]["stores"][store])


def _keep_recipes(merged: Values, wanted: Values) -> None:
    """Shared defaults must not bring back a parameter that the user had removed, or hide one that they had set."""
    for name, recipe in expand_defaults(merged)["architectures"].items():
        for parameter in {**recipe, **wanted.get(name, {})}:
            value = wanted.get(name, recipe).get(parameter, ABSENT)
            if value is ABSENT:
                value = ArchitectureParams.model_fields[parameter].get_default(call_default_factory=True)
            if recipe.get(parameter, ABSENT) != value:
                merged["architectures"][name][parameter] = value


def _drop_models_that_cannot_train(merged: Values, user: Values) -> None:
    """A new default model joins only for a task that the user trains, and with the budget that they use."""
    tasks = {choice["task"] for choice in user["train"]["models"].values()}
    recipes = expand_variants(expand_defaults(merged))["architectures"]
    budget = merged["train"].get("budget", "cpu")
    for name, choice in list(merged["train"]["models"].items()):
        has_budget = budget in recipes.get(choice["architecture"], {}).get("budgets", {})
        if name not in user["train"]["models"] and not (choice["task"] in tasks and has_budget):
            del merged["train"]["models"][name]


def _in_effect(values: Values) -> Values:
    """With the shared defaults written out, so that moving a value there is no change."""
    return _renamed(expand_defaults(values))


def _describe(base: Values, user: Values, new: Values, merged: Values) -> list[str]:
    lines = []
    for key, before, after in differences(user, merged):
        name = ".".join(map(str, key))
        if before is ABSENT:
            lines.append(f"add {name}" if isinstance(after, dict) else f"add {name}: {_shown(after)}")
        elif after is ABSENT:
            lines.append(f"remove {name}")
        else:
            lines.append(f"change {name} from {_shown(before)} to {_shown(after)}")
    for key, _, default in differences(base, new):
        kept = value_at(merged, key)
        if ABSENT not in (kept, default) and kept != default and kept == value_at(user, key):
            lines.append(f"keep your {'.'.join(map(str, key))}: {_shown(kept)}; the default is now {_shown(default)}")
    return lines


def _shown(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)

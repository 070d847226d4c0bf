"""Writing out the recipes of params.yaml: shared `defaults`, and variants that are `like` another."""

from typing import Any

from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import suggest

_JOINED_IN_A_VARIANT = ("budgets", "cut", "augment", "options")


def expand_defaults(content: dict[str, Any]) -> dict[str, Any]:
    """Return the long form, in which each architecture has its shared defaults itself.

    What an architecture states replaces the default of that name. Only `budgets` are joined, by their names.
    """
    expanded = {key: value for key, value in content.items() if key != "defaults"}
    shared = content.get("defaults") or {}
    if not isinstance(shared, dict) or not all(isinstance(recipe, dict) for recipe in shared.values()):
        raise PcgflowError("Mend params.yaml: each entry of `defaults` should hold parameters of a recipe.")
    if isinstance(content.get("architectures"), dict):
        expanded["architectures"] = {
            name: _with_defaults(name, entry, shared) for name, entry in content["architectures"].items()
        }
    return expanded


def _with_defaults(name: str, entry: Any, shared: dict[str, Any]) -> Any:
    if not isinstance(entry, dict) or "defaults" not in entry:
        return entry
    chosen = str(entry["defaults"])
    if chosen not in shared:
        remedy = suggest(chosen, map(str, shared)) if shared else "add it there."
        raise PcgflowError(f"Mend params.yaml: architectures.{name} names {chosen}, which `defaults` lacks; {remedy}")
    return _over(shared[chosen], {key: value for key, value in entry.items() if key != "defaults"}, ("budgets",))


def _over(base: dict[str, Any], entry: dict[str, Any], joined: tuple[str, ...]) -> dict[str, Any]:
    both = [key for key in joined if isinstance(base.get(key), dict) and isinstance(entry.get(key), dict)]
    return base | entry | {key: base[key] | entry[key] for key in both}


def expand_variants(content: dict[str, Any]) -> dict[str, Any]:
    """Return the content with each variant's whole recipe. Its `like` then names the built-in one behind it."""
    entries = content.get("architectures")
    if not isinstance(entries, dict):
        return content

    def whole(name: str, through: tuple[str, ...]) -> Any:
        entry = entries[name]
        if not isinstance(entry, dict) or entry.get("like") is None:
            return entry
        like = str(entry["like"])
        if like not in entries:
            remedy = suggest(like, map(str, entries))
            raise PcgflowError(f"Mend params.yaml: architectures.{name} is like {like}, which is not there; {remedy}")
        if like in (name, *through):
            raise PcgflowError(f"Mend params.yaml: architectures.{name} is like itself, through {like}; name another.")
        base = whole(like, (*through, name))
        if not isinstance(base, dict):
            return base
        if "network" in entry:  # The weights and options of the other network do not fit this one.
            base = {
                key: value
                for key, value in base.items()
                if key not in ("options", "files", "revision", "start_from", "train_layers")
            }
        return _over(base, entry, _JOINED_IN_A_VARIANT) | {"like": base.get("like") or like}

    return content | {"architectures": {name: whole(name, ()) for name in entries}}

"""Moving the `champion` alias, and keeping on each version what was decided about it and by whom.

MLflow has no transactions. So a change of several writes is first recorded whole, in a tag of the registered model,
and whoever finds that tag later finishes the change.
"""

import getpass
import json
import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from pcgflow.common.errors import PcgflowError
from pcgflow.registry.result import ANCHOR, HISTORY, WITHDRAWN, Decision, Version
from pcgflow.registry.versions import Registry

log = logging.getLogger(__name__)

BY_HAND = "chosen_by_hand"
"""The tag of a champion that was forced or restored. The shipped model does not challenge it."""
SET_ASIDE = ("rolled back", "replaced by hand")
"""The outcomes after which the gate leaves a version alone."""
_PROMOTIONS = ("promoted", "forced", "restored", "chosen by hand")
_UNFINISHED = "unfinished_change"
_LONGEST_REASONS = 3500
"""A tag holds 5,000 characters."""


def record(
    registry: Registry,
    decisions: Sequence[Decision],
    by: str,
    aliases: Mapping[str, int] | None = None,
    tags: Mapping[str, str] | None = None,
) -> None:
    """Keep decisions on their versions, move `aliases` in order, and give the last decision's version the `tags`.

    The caller holds the registry's lock.
    """
    change = {
        "time": datetime.now(UTC).strftime("%Y-%m-%dT%H.%M.%S.%fZ"),
        "by": by,
        "decisions": [[decision.version, decision.outcome, _stored_reasons(decision)] for decision in decisions],
        "aliases": list((aliases or {}).items()),
        "tags": dict(tags or {}),
    }
    model = registry.names.model(decisions[-1].task)
    with registry.lock:  # Entering again makes sure that nobody has taken the lock over.
        registry.client.set_registered_model_tag(model, _UNFINISHED, json.dumps(change, ensure_ascii=False))
        _carry_out(registry, decisions[-1].task, change)


def _stored_reasons(decision: Decision) -> str:
    return "; ".join(text.removesuffix(".") for text in decision.reasons)[:_LONGEST_REASONS]


def _carry_out(registry: Registry, task: str, change: dict[str, Any]) -> None:
    """Every write may be repeated, and at every moment `champion` names a whole model."""
    client, model = registry.client, registry.names.model(task)
    for name, value in change["tags"].items():
        client.set_model_version_tag(model, str(change["decisions"][-1][0]), name, value)
    for alias, number in change["aliases"]:
        client.set_registered_model_alias(model, alias, str(number))
    if "champion" in dict(change["aliases"]):
        registry.note_champion(task)
    for number, outcome, reasons in change["decisions"]:
        latest = {"decision": outcome, "decision_reasons": reasons, "decided_by": change["by"]}
        for name, value in {HISTORY + change["time"]: f"{outcome} by {change['by']}: {reasons}", **latest}.items():
            client.set_model_version_tag(model, str(number), name, value)
    client.delete_registered_model_tag(model, _UNFINISHED)


def finish_interrupted(registry: Registry, tasks: Sequence[str] | None = None) -> list[Decision]:
    """Finish the changes that a killed command left in these tasks, by default all, and return their decisions."""
    finished = []
    for task in registry.tasks() if tasks is None else tasks:
        if _UNFINISHED in registry.model_tags(task):
            with registry.lock:
                if stored := registry.model_tags(task).get(_UNFINISHED):  # Its command may just have been slow.
                    change = json.loads(stored)
                    _carry_out(registry, task, change)
                    number, outcome, reasons = change["decisions"][-1]
                    finished.append(registry.resolve(task, str(number)).decision(outcome, [reasons]))
                    log.info("Finished an interrupted change: %s: %s.", finished[-1].model, outcome)
    return finished


def make_champion(registry: Registry, decision: Decision, by: str, anchor: Version | None = None) -> None:
    """Make the decision's version the champion, and the one before it `previous`."""
    champion = registry.aliased(decision.task, "champion")
    aliases = ({"previous": champion.number} if champion else {}) | {"champion": decision.version}
    tags = {ANCHOR: str(anchor.number) if anchor else "none", BY_HAND: str(decision.outcome == "forced").lower()}
    record(registry, [decision], by, aliases, tags)


def force(registry: Registry, version: Version, reasons: Sequence[str] = ()) -> Decision:
    """Make a version the champion without asking the gate."""
    from pcgflow.models.inference.model import Model

    version.check_may_serve()
    with registry.lock:
        catch_up(registry, version.task)
        champion = registry.aliased(version.task, "champion")
        if champion and champion.number == version.number:
            return version.decision("unchanged", ["it is the champion"])
        with registry.files(version) as folder:
            Model.load(folder / "model")  # Not even force makes a champion of what cannot be served.
        decision = version.decision("forced", [*reasons, "--force: the gate was not asked"])
        make_champion(registry, decision, person())
        return decision


def roll_back(registry: Registry, task: str, reasons: Sequence[str] = ()) -> Decision:
    """Swap `champion` and `previous`. Where the champion is gone, `previous` takes its place."""
    with registry.lock:
        catch_up(registry, task)
        champion, previous = registry.aliased(task, "champion"), registry.aliased(task, "previous")
        if previous is None or previous == champion:
            name = registry.names.model(task)
            raise PcgflowError(f"{name} has no previous champion; `pcgflow promote --version N` picks any version.")
        registry.check_files(previous)
        if champion is None:
            loss = registry.lost_champion(task)
            decision = previous.decision("restored", [*reasons, loss.cause if loss else "there was no champion"])
            record(registry, [decision], person(), {"champion": previous.number}, {BY_HAND: "true"})
            return decision
        left = champion.decision("rolled back", [*reasons, f"replaced by version {previous.number}"])
        decision = previous.decision("restored", [*reasons, f"version {champion.number} was rolled back"])
        aliases = {"champion": previous.number, "previous": champion.number}
        record(registry, [left, decision], person(), aliases, {BY_HAND: "true"})
        return decision


def bar_versions(registry: Registry, versions: Sequence[Version]) -> list[Decision]:
    """Take all aliases for good from versions that learnt from a person who withdrew.

    A task that loses its champion gets the last earlier one that is clean and was not set aside, if it has one.
    """
    decisions = []
    with registry.lock:
        for version in filter(Version.may_serve, versions):
            decisions.append(version.decision("withdrawn", ["it learnt from a person who withdrew"]))
            catch_up(registry, version.task)
            record(registry, decisions[-1:], person(), tags={WITHDRAWN: "true"})
        for task in registry.tasks():
            catch_up(registry, task)
            clean = last_sound_champion(registry, task)
            if clean and not registry.aliased(task, "champion"):
                decisions.append(clean.decision("restored", ["the champion learnt from a person who withdrew"]))
                record(registry, decisions[-1:], person(), {"champion": clean.number})
    return decisions


def last_sound_champion(registry: Registry, task: str) -> Version | None:
    """Return the latest of a task's champions that is still registered, may answer, and was not set aside."""
    earlier = filter(Version.may_serve, reversed(_champions_in_order(registry, task)))
    return next((version for version in earlier if version.tags.get("decision") not in SET_ASIDE), None)


def catch_up(registry: Registry, task: str) -> None:
    """Finish an interrupted change. If someone has moved `champion` in MLflow, record that too, and mend `previous`.

    The caller holds the registry's lock.
    """
    finish_interrupted(registry, [task])
    registry.remove_barred_aliases(task)
    registry.note_champion(task)
    champion = registry.aliased(task, "champion")
    champions = _champions_in_order(registry, task)
    if champion is None or not champions or champions[-1].number == champion.number:
        return
    replaced, previous = champions[-1], registry.aliased(task, "previous")
    as_we_left_it = champions[-2].number if len(champions) > 1 else None
    is_outdated = previous is None or previous.number in (as_we_left_it, champion.number)
    decisions = [
        replaced.decision("replaced by hand", [f"replaced by version {champion.number}"]),
        champion.decision("chosen by hand", ["the alias was moved in MLflow"]),
    ]
    aliases = {"previous": replaced.number} if is_outdated and replaced.may_serve() else {}
    record(registry, decisions, "someone", aliases, {ANCHOR: "none", BY_HAND: "true"})


def _champions_in_order(registry: Registry, task: str) -> list[Version]:
    """A version for each time that one became the champion."""
    promotions = {
        name: version
        for version in registry.versions(task)
        for name, text in version.tags.items()
        if name.startswith(HISTORY) and text.startswith(_PROMOTIONS)
    }
    return [promotions[name] for name in sorted(promotions)]


def person() -> str:
    """Return who runs this command."""
    with suppress(OSError, KeyError):
        return getpass.getuser()
    return "a person"

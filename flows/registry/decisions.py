"""Moving the `champion` alias, and keeping on each version what was decided about it and by whom."""

import getpass
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from pcgflow.common.errors import PcgflowError
from pcgflow.flows.registry.versions import ANCHOR, Registry, Version

BY_HAND = "chosen_by_hand"
"""The tag of a champion that was forced or restored. The shipped model does not challenge it."""
SET_ASIDE = ("rolled back", "replaced by hand")
"""The outcomes after which the gate leaves a version alone."""
_PROMOTIONS = ("promoted", "forced", "restored", "chosen by hand")
_HISTORY = "history."


@dataclass(frozen=True)
class Decision:
    """What became of a version, and why."""

    version: Version
    outcome: str
    """promoted, forced, refused, awaiting approval, restored, rolled back, chosen or replaced by hand, or unchanged."""
    reasons: list[str]

    @property
    def lines(self) -> list[str]:
        """The decision as it is printed."""
        return [
            f"{self.version.name} ({self.version.kind}): {self.outcome}",
            *(f"  {reason}" for reason in self.reasons),
        ]


def force(registry: Registry, version: Version) -> Decision:
    """Make a version the champion without asking the gate."""
    from pcgflow.models.inference.model import Model

    with registry.lock:
        follow_moves_by_hand(registry, version.task)
        champion = registry.aliased(version.task, "champion")
        if champion and champion.number == version.number:
            return Decision(version, "unchanged", ["it is the champion"])
        with registry.files(version) as folder:
            Model.load(folder / "model")  # Not even force makes a champion of what cannot be served.
        decision = Decision(version, "forced", ["--force: the gate was not asked"])
        make_champion(registry, version, by_hand=True)
        record(registry, decision, person())
        return decision


def roll_back(registry: Registry, task: str) -> Decision:
    """Swap `champion` and `previous`."""
    with registry.lock:
        follow_moves_by_hand(registry, task)
        champion, previous = registry.aliased(task, "champion"), registry.aliased(task, "previous")
        if champion is None or previous is None or champion.number == previous.number:
            name = registry.names.model(task)
            raise PcgflowError(f"{name} has no previous champion; `pcgflow promote --version N` picks any version.")
        record(registry, Decision(champion, "rolled back", [f"replaced by version {previous.number}"]), person())
        decision = Decision(previous, "restored", [f"version {champion.number} was rolled back"])
        registry.tag(previous, **{BY_HAND: "true"})
        registry.point(previous, "champion")
        registry.point(champion, "previous")
        record(registry, decision, person())
        return decision


def follow_moves_by_hand(registry: Registry, task: str) -> None:
    """If someone has moved `champion` in MLflow, record that, and make the version that it left the `previous`.

    The caller holds the registry's lock.
    """
    champion = registry.aliased(task, "champion")
    champions = _champions_in_order(registry, task)
    if champion is None or not champions or champions[-1].number == champion.number:
        return
    replaced, previous = champions[-1], registry.aliased(task, "previous")
    as_we_left_it = champions[-2].number if len(champions) > 1 else None
    if previous is None or previous.number in (as_we_left_it, champion.number):
        registry.point(replaced, "previous")
    registry.tag(champion, **{ANCHOR: "none", BY_HAND: "true"})
    record(registry, Decision(replaced, "replaced by hand", [f"replaced by version {champion.number}"]), "someone")
    record(registry, Decision(champion, "chosen by hand", ["the alias was moved in MLflow"]), "someone")


def _champions_in_order(registry: Registry, task: str) -> list[Version]:
    """A version for each time that one became the champion."""
    promotions = {
        name: version
        for version in registry.versions(task)
        for name, text in version.tags.items()
        if name.startswith(_HISTORY) and text.startswith(_PROMOTIONS)
    }
    return [promotions[name] for name in sorted(promotions)]


def record(registry: Registry, decision: Decision, by: str) -> None:
    """Keep a decision on its version: as the latest in tags of its own, and for good in a dated tag."""
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H.%M.%S.%fZ")
    reasons = "; ".join(reason.removesuffix(".") for reason in decision.reasons)
    registry.tag(decision.version, **{_HISTORY + now: f"{decision.outcome} by {by}: {reasons}"})
    registry.tag(decision.version, decision=decision.outcome, decision_reasons=reasons, decided_by=by)


def make_champion(registry: Registry, version: Version, anchor: Version | None = None, by_hand: bool = False) -> None:
    """Make a version the champion. At every moment that alias names a whole model."""
    registry.tag(version, **{ANCHOR: str(anchor.number) if anchor else "none", BY_HAND: str(by_hand).lower()})
    if champion := registry.aliased(version.task, "champion"):
        registry.point(champion, "previous")
    registry.point(version, "champion")


def person() -> str:
    """Return who runs this command."""
    with suppress(OSError, KeyError):
        return getpass.getuser()
    return "a person"

"""Moving the `champion` alias: by the gate, by a person, and back."""

import getpass
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from pcgflow.common.errors import PcgflowError
from pcgflow.common.hashing import digest, file_digest
from pcgflow.evaluation.board_file import SHIPPED
from pcgflow.flows.registry.names import ANCHOR, registered_name
from pcgflow.flows.registry.versions import Registry, Version
from pcgflow.flows.workspace.fingerprints import shipped_digest
from pcgflow.flows.workspace.params import Params
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.inference.card import SHIPPED_FOLDER, model_digest

_BY_HAND = "chosen_by_hand"
"""The tag of a champion that was forced or restored. The shipped model does not challenge it."""


@dataclass(frozen=True)
class Decision:
    """What became of a version, and why."""

    version: Version
    outcome: str
    """promoted, forced, refused, awaiting approval, restored, rolled back or unchanged."""
    reasons: list[str]

    @property
    def lines(self) -> list[str]:
        """The decision as it is printed."""
        kind = "the shipped model" if self.version.flag("shipped") else self.version.tags.get("architecture")
        return [f"{self.version.name} ({kind}): {self.outcome}", *(f"  {reason}" for reason in self.reasons)]


def run_gate(workspace: Workspace, registry: Registry, task: str, params: Params) -> list[Decision]:
    """Let the shipped model and then the challenger try for the title, unless nothing is new since they last did."""
    with registry.lock:
        if standing := standing_decision(workspace, registry, task, params):
            return [standing]
        challenger = registry.resolve(task, "challenger")
        decisions = _Round(workspace, registry, task, params).play()
        registry.tag(challenger, gate_conditions=_conditions(workspace, registry, task, params))
        return decisions


def standing_decision(workspace: Workspace, registry: Registry, task: str, params: Params) -> Decision | None:
    """Return the gate's last word on the challenger, if nothing is new since."""
    challenger = registry.resolve(task, "challenger")
    if challenger.tags.get("gate_conditions") != _conditions(workspace, registry, task, params):
        return None
    reason = _stays_out(challenger) or f"nothing is new since the decision: {challenger.tags.get('decision')}"
    return Decision(challenger, "unchanged", [reason])


def _conditions(workspace: Workspace, registry: Registry, task: str, params: Params) -> str:
    champion = registry.aliased(task, "champion")
    files = [file_digest(file) for file in (workspace.manifest, workspace.leaderboard)]
    settings = [params.promote.model_dump(), params.evaluate.model_dump()]
    return digest([champion.number if champion else None, files, settings, shipped_digest()])


def _stays_out(version: Version) -> str | None:
    """Why the gate has nothing to decide about a version."""
    if "champion" in version.aliases:
        return "it is the champion"
    if version.tags.get("decision") == "rolled back":
        return "it was rolled back, so only `pcgflow promote` brings it back"
    return None


class _Round:
    """The gate's decisions for one task in one run."""

    def __init__(self, workspace: Workspace, registry: Registry, task: str, params: Params) -> None:
        from pcgflow.flows.registry.contenders import Contest  # Scoring takes seconds to import.

        self._workspace, self._registry, self._task, self._params = workspace, registry, task, params
        self._contest = Contest(workspace, registry, task, params)

    def play(self) -> list[Decision]:
        for_shipped = self._try_shipped() if self._contest.has_shipped else None
        for_challenger = self._try_challenger()
        for_successor = self._try_successor() if for_challenger.outcome in ("refused", "unchanged") else None
        return [decision for decision in (for_shipped, for_challenger, for_successor) if decision]

    def _champion(self) -> Version | None:
        return self._registry.aliased(self._task, "champion")

    def _try_shipped(self) -> Decision | None:
        champion = self._champion()
        if champion is None:
            # This needs no approval, since `predict` answers with the shipped model already.
            reason = "It holds the title until a trained model is clearly better."
            return self._settle(Decision(self._register(SHIPPED), "promoted", [reason]))
        known = self._registry.with_digest(self._task, model_digest(SHIPPED_FOLDER / self._task))
        if champion.flag(_BY_HAND) or (known and _stays_out(known)):
            return None
        if champion.flag("simulated"):
            return self._decide(self._register(SHIPPED), True, ["It wins, because the champion is of simulated data."])
        verdict, anchor = self._contest.judge(self._contest.shipped(), champion)
        return self._decide(self._register(SHIPPED), True, verdict.reasons, anchor) if verdict.passed else None

    def _try_challenger(self) -> Decision:
        version = self._registry.resolve(self._task, "challenger")
        if reason := _stays_out(version):
            return Decision(version, "unchanged", [reason])
        verdict, anchor = self._contest.judge(self._contest.of_version(version), self._champion())
        return self._decide(version, verdict.passed, verdict.reasons, anchor)

    def _try_successor(self) -> Decision | None:
        """The champion's own recipe gets its turn even when another one leads the leaderboard by a little."""
        champion = self._champion()
        if champion is None or champion.flag("shipped"):
            return None
        architecture = champion.tags["architecture"]
        folder = self._workspace.model(self._task, architecture)
        if f"{self._task}-{architecture}" not in self._params.train.models or not folder.is_dir():
            return None
        known = self._registry.with_digest(self._task, model_digest(folder))
        if known and ("challenger" in known.aliases or _stays_out(known)):
            return None
        if not self._contest.succeeds(folder, champion):
            return None
        verdict, anchor = self._contest.judge(self._contest.of_folder(folder, f"today's {architecture}"), champion)
        return self._decide(self._register(architecture), True, verdict.reasons, anchor) if verdict.passed else None

    def _register(self, name: str) -> Version:
        from pcgflow.flows.registry.registration import ensure_registered

        return ensure_registered(self._workspace, self._registry, self._params, self._task, name)

    def _decide(self, version: Version, passed: bool, reasons: list[str], anchor: Version | None = None) -> Decision:
        if not passed:
            return self._settle(Decision(version, "refused", reasons))
        if self._params.promote.mode == "auto":
            return self._settle(Decision(version, "promoted", reasons), anchor)
        command = f"`pcgflow promote --task {version.task} --version {version.number}` promotes it."
        return self._settle(Decision(version, "awaiting approval", [*reasons, command]))

    def _settle(self, decision: Decision, anchor: Version | None = None) -> Decision:
        _record(self._registry, decision, "the gate")
        if decision.outcome == "promoted":
            _crown(self._registry, decision.version, anchor)
        return decision


def promote(workspace: Workspace, registry: Registry, version: Version, params: Params) -> Decision:
    """Make a version the champion at a person's wish, if the gate agrees."""
    from pcgflow.flows.registry.contenders import Contest

    with registry.lock:
        champion = registry.aliased(version.task, "champion")
        if champion and champion.number == version.number:
            return Decision(version, "unchanged", ["it is the champion"])
        contest = Contest(workspace, registry, version.task, params)
        verdict, anchor = contest.judge(contest.of_version(version), champion)
        decision = Decision(version, "promoted" if verdict.passed else "refused", verdict.reasons)
        # A refusal must not wipe out the mark that keeps a rolled-back version from the gate.
        if verdict.passed or version.tags.get("decision") != "rolled back":
            _record(registry, decision, _person())
        if verdict.passed:
            _crown(registry, version, anchor)
        return decision


def force(registry: Registry, version: Version) -> Decision:
    """Make a version the champion without asking the gate."""
    from pcgflow.models.inference.model import Model

    with registry.lock:
        champion = registry.aliased(version.task, "champion")
        if champion and champion.number == version.number:
            return Decision(version, "unchanged", ["it is the champion"])
        with registry.files(version) as folder:
            Model.load(folder / "model")  # Not even force makes a champion of what cannot be served.
        decision = Decision(version, "forced", ["--force: the gate was not asked"])
        _record(registry, decision, _person())
        _crown(registry, version, by_hand=True)
        return decision


def roll_back(registry: Registry, task: str) -> Decision:
    """Swap `champion` and `previous`."""
    with registry.lock:
        champion, previous = registry.aliased(task, "champion"), registry.aliased(task, "previous")
        if champion is None or previous is None or champion.number == previous.number:
            raise PcgflowError(
                f"{registered_name(task)} has no previous champion; `pcgflow promote --version N` picks any version."
            )
        _record(registry, Decision(champion, "rolled back", [f"replaced by version {previous.number}"]), _person())
        decision = Decision(previous, "restored", [f"version {champion.number} was rolled back"])
        _record(registry, decision, _person())
        registry.tag(previous, **{_BY_HAND: "true"})
        registry.point(previous, "champion")
        registry.point(champion, "previous")
        return decision


def _record(registry: Registry, decision: Decision, by: str) -> None:
    """The latest decision is in tags of its own, and each one stays in a dated tag."""
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H.%M.%S.%fZ")
    reasons = "; ".join(reason.removesuffix(".") for reason in decision.reasons)
    registry.tag(decision.version, **{f"history.{now}": f"{decision.outcome} by {by}: {reasons}"})
    registry.tag(decision.version, decision=decision.outcome, decision_reasons=reasons, decided_by=by)


def _crown(registry: Registry, version: Version, anchor: Version | None = None, by_hand: bool = False) -> None:
    """At every moment `champion` names a whole model."""
    registry.tag(version, **{ANCHOR: str(anchor.number) if anchor else "none", _BY_HAND: str(by_hand).lower()})
    if champion := registry.aliased(version.task, "champion"):
        registry.point(champion, "previous")
    registry.point(version, "champion")


def _person() -> str:
    with suppress(OSError, KeyError):
        return getpass.getuser()
    return "a person"

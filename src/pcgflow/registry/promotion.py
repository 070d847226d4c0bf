"""The gate in the registry: which versions try for promotion, and what becomes of them."""

import logging
from collections.abc import Sequence

from pcgflow.common.hashing import digest, file_digest
from pcgflow.evaluation.board_file import SHIPPED
from pcgflow.models.inference.card import SHIPPED_FOLDER, model_digest
from pcgflow.registry.decisions import (
    BY_HAND,
    SET_ASIDE,
    catch_up,
    last_sound_champion,
    make_champion,
    person,
    record,
)
from pcgflow.registry.result import Decision, Version
from pcgflow.registry.versions import Registry
from pcgflow.workspace.fingerprints import shipped_digest
from pcgflow.workspace.params import Params
from pcgflow.workspace.paths import Workspace

log = logging.getLogger(__name__)


def run_gate(workspace: Workspace, registry: Registry, task: str, params: Params) -> list[Decision]:
    """Let the shipped model and then the challenger try for promotion, unless nothing is new since they last did."""
    with registry.lock:
        catch_up(registry, task)
        restored = _replace_deleted_champion(registry, task)
        if standing := standing_decision(workspace, registry, task, params):
            return [*restored, standing]
        challenger = registry.resolve(task, "challenger")
        decisions = _Round(workspace, registry, task, params).play()
        registry.tag(challenger, gate_conditions=_conditions(workspace, registry, task, params))
        return [*restored, *decisions]


def _replace_deleted_champion(registry: Registry, task: str) -> list[Decision]:
    """Let the champion before it take over, as after a withdrawal. Without one, the gate starts afresh."""
    loss = registry.lost_champion(task)
    if loss is None or not loss.is_deleted:
        return []
    log.warning("%s, so the gate chooses another.", loss.cause)
    earlier = last_sound_champion(registry, task)
    if earlier is None:
        return []
    registry.check_files(earlier)
    decision = earlier.decision("restored", [loss.cause])
    record(registry, [decision], "the gate", {"champion": earlier.number})
    return [decision]


def standing_decision(workspace: Workspace, registry: Registry, task: str, params: Params) -> Decision | None:
    """Return the gate's last word on the challenger, if nothing is new since."""
    challenger = registry.resolve(task, "challenger")
    if challenger.tags.get("gate_conditions") != _conditions(workspace, registry, task, params):
        return None
    reason = _stays_out(challenger) or f"nothing is new since the decision: {challenger.tags.get('decision')}"
    return challenger.decision("unchanged", [reason])


def _conditions(workspace: Workspace, registry: Registry, task: str, params: Params) -> str:
    champion = registry.aliased(task, "champion")
    files = [file_digest(file) for file in (workspace.manifest, workspace.leaderboard)]
    settings = [params.promote.model_dump(), params.evaluate.model_dump()]
    return digest([champion.number if champion else None, files, settings, shipped_digest()])


def _stays_out(version: Version) -> str | None:
    """Why the gate has nothing to decide about a version."""
    if "champion" in version.aliases:
        return "it is the champion"
    if version.tags.get("decision") in SET_ASIDE:
        return f"it was {version.tags['decision']}, so only `pcgflow promote` brings it back"
    return None


class _Round:
    """The gate's decisions for one task in one run."""

    def __init__(self, workspace: Workspace, registry: Registry, task: str, params: Params) -> None:
        from pcgflow.registry.candidates import Gate  # Scoring takes seconds to import.

        self._workspace, self._registry, self._task, self._params = workspace, registry, task, params
        self._gate = Gate(workspace, registry, task, params)

    def play(self) -> list[Decision]:
        for_shipped = self._try_shipped() if self._gate.has_shipped else None
        for_challenger = self._try_challenger()
        for_successor = self._try_successor() if for_challenger.outcome in ("refused", "unchanged") else None
        return [decision for decision in (for_shipped, for_challenger, for_successor) if decision]

    def _champion(self) -> Version | None:
        return self._registry.aliased(self._task, "champion")

    def _try_shipped(self) -> Decision | None:
        champion = self._champion()
        if champion is None:
            # This needs no approval, since `predict` answers with the shipped model already.
            reason = "It is the champion until a trained model is clearly better."
            return self._settle(self._register(SHIPPED).decision("promoted", [reason]))
        known = self._registry.with_digest(self._task, model_digest(SHIPPED_FOLDER / self._task))
        if champion.flag(BY_HAND) or (known and _stays_out(known)):
            return None
        if champion.flag("simulated"):
            return self._decide(self._register(SHIPPED), True, ["It wins, because the champion is of simulated data."])
        result, anchor = self._gate.check_promotion(self._gate.shipped(), champion)
        return self._decide(self._register(SHIPPED), True, result.reasons, anchor) if result.passed else None

    def _try_challenger(self) -> Decision:
        version = self._registry.resolve(self._task, "challenger")
        if reason := _stays_out(version):
            return version.decision("unchanged", [reason])
        result, anchor = self._gate.check_promotion(self._gate.of_version(version), self._champion())
        return self._decide(version, result.passed, result.reasons, anchor)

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
        if not self._gate.succeeds(folder, champion):
            return None
        result, anchor = self._gate.check_promotion(self._gate.of_folder(folder, f"today's {architecture}"), champion)
        return self._decide(self._register(architecture), True, result.reasons, anchor) if result.passed else None

    def _register(self, name: str) -> Version:
        from pcgflow.registry.registration import ensure_registered

        return ensure_registered(self._workspace, self._registry, self._params, self._task, name)

    def _decide(self, version: Version, passed: bool, reasons: list[str], anchor: Version | None = None) -> Decision:
        if not passed:
            return self._settle(version.decision("refused", reasons))
        if self._params.promote.mode == "auto":
            return self._settle(version.decision("promoted", reasons), anchor)
        command = f"`pcgflow promote --task {version.task} --version {version.number}` promotes it."
        return self._settle(version.decision("awaiting approval", [*reasons, command]))

    def _settle(self, decision: Decision, anchor: Version | None = None) -> Decision:
        if decision.outcome == "promoted":
            make_champion(self._registry, decision, "the gate", anchor)
        else:
            record(self._registry, [decision], "the gate")
        return decision


def promote(
    workspace: Workspace, registry: Registry, version: Version, params: Params, reasons: Sequence[str] = ()
) -> Decision:
    """Make a version the champion at a person's wish, if the gate agrees."""
    from pcgflow.registry.candidates import Gate

    version.check_may_serve()
    with registry.lock:
        catch_up(registry, version.task)
        champion = registry.aliased(version.task, "champion")
        if champion and champion.number == version.number:
            return version.decision("unchanged", ["it is the champion"])
        gate = Gate(workspace, registry, version.task, params)
        result, anchor = gate.check_promotion(gate.of_version(version), champion)
        decision = version.decision("promoted" if result.passed else "refused", [*reasons, *result.reasons])
        if result.passed:
            make_champion(registry, decision, person(), anchor)
        # A refusal must not wipe out the mark that keeps a rolled-back version from the gate.
        elif registry.resolve(version.task, str(version.number)).tags.get("decision") not in SET_ASIDE:
            record(registry, [decision], person())
        return decision

"""Moving the `champion` alias: by the gate, by a person, and back."""

import getpass
import json
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

import pandas as pd

from pcgflow.common.errors import PcgflowError
from pcgflow.common.hashing import digest
from pcgflow.corpora.manifest import read_manifest, task_rows
from pcgflow.evaluation.gate import Contender, Verdict, judge
from pcgflow.evaluation.params import PromoteParams
from pcgflow.flows.registry.names import registered_name
from pcgflow.flows.registry.versions import Registry, Version
from pcgflow.flows.workspace.paths import Workspace


@dataclass(frozen=True)
class Decision:
    version: Version
    outcome: str
    """promoted, forced, refused, awaiting approval, restored or unchanged."""
    reasons: list[str]

    @property
    def lines(self) -> list[str]:
        return [
            f"{self.version.name} ({self.version.tags.get('architecture')}): {self.outcome}",
            *(f"  {r}" for r in self.reasons),
        ]


def _test_rows(workspace: Workspace, task: str) -> pd.DataFrame:
    rows = task_rows(read_manifest(workspace.manifest), task)
    return rows[rows["split"] == "test"]


def _contender(workspace: Workspace, registry: Registry, version: Version, rows: pd.DataFrame) -> Contender:
    """Scored from the audio, through the front end that the version was saved with."""
    from pcgflow.common.progress import progress
    from pcgflow.corpora.audio.decoding import read_audio
    from pcgflow.models.inference.model import Model

    with registry.files(version) as folder:
        model, seen = Model.load(folder / "model"), json.loads((folder / "seen.json").read_text())
    paths = progress(f"scoring {version.name}", rows["path"])
    rows = rows.assign(
        probability=[model.score(model.examples(read_audio(workspace.root / p).samples)).probability[0] for p in paths]
    )
    return Contender(
        rows.assign(predicted=rows["probability"] >= model.card.threshold), model.card.simulated, frozenset(seen)
    )


def _judge(
    workspace: Workspace, registry: Registry, version: Version, champion: Version | None, params: PromoteParams
) -> Verdict:
    rows = _test_rows(workspace, version.task)
    holder = _contender(workspace, registry, champion, rows) if champion else None
    return judge(_contender(workspace, registry, version, rows), holder, params)


def _record(registry: Registry, decision: Decision, by: str) -> Decision:
    """The latest decision is in tags of its own, and each one stays in a dated tag."""
    now, reasons = datetime.now(UTC).strftime("%Y-%m-%dT%H.%M.%S.%fZ"), "; ".join(decision.reasons)
    registry.tag(decision.version, **{f"history.{now}": f"{decision.outcome} by {by}: {reasons}"})
    registry.tag(decision.version, decision=decision.outcome, decision_reasons=reasons, decided_by=by)
    return decision


def _crown(registry: Registry, version: Version, champion: Version | None) -> None:
    """At every moment `champion` names a whole model."""
    if champion:
        registry.point(champion, "previous")
    registry.point(version, "champion")


def _person() -> str:
    with suppress(OSError, KeyError):
        return getpass.getuser()
    return "a person"


def run_gate(workspace: Workspace, registry: Registry, task: str, params: PromoteParams) -> Decision:
    """Decide on the task's challenger, unless that was decided already under the same conditions."""
    with registry.lock:
        version, champion = registry.resolve(task, "challenger"), registry.aliased(task, "champion")
        if champion and champion.number == version.number:
            return Decision(version, "unchanged", ["it is the champion"])
        if version.tags.get("decision") == "rolled back":
            return Decision(version, "unchanged", ["it was rolled back, so only `pcgflow promote` brings it back"])
        tested = _test_rows(workspace, task)[["audio_digest", "source", "group", "label"]].to_numpy().tolist()
        conditions = digest([champion and champion.number, tested, params.model_dump()])
        if version.tags.get("gate_conditions") == conditions:
            return Decision(version, "unchanged", [f"nothing is new since the decision: {version.tags['decision']}"])
        verdict = _judge(workspace, registry, version, champion, params)
        outcome = "refused" if not verdict.passed else "promoted" if params.mode == "auto" else "awaiting approval"
        decision = _record(registry, Decision(version, outcome, verdict.reasons), "the gate")
        if outcome == "promoted":
            _crown(registry, version, champion)
        else:
            registry.tag(version, gate_conditions=conditions)
        return decision


def promote(workspace: Workspace, registry: Registry, version: Version, params: PromoteParams, force: bool) -> Decision:
    """A person's promotion. The gate still judges, and only `force` overrules it."""
    with registry.lock:
        champion = registry.aliased(version.task, "champion")
        if champion and champion.number == version.number:
            return Decision(version, "unchanged", ["it is the champion"])
        if force:
            from pcgflow.models.inference.model import Model

            with registry.files(version) as folder:
                Model.load(folder / "model")  # Not even force makes a champion of what cannot be served.
            decision = Decision(version, "forced", ["--force: the gate was not asked"])
        else:
            verdict = _judge(workspace, registry, version, champion, params)
            decision = Decision(version, "promoted" if verdict.passed else "refused", verdict.reasons)
        stays_out = decision.outcome == "refused" and version.tags.get("decision") == "rolled back"
        if not stays_out:
            _record(registry, decision, _person())
        if decision.outcome != "refused":
            _crown(registry, version, champion)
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
        decision = _record(
            registry, Decision(previous, "restored", [f"version {champion.number} was rolled back"]), _person()
        )
        registry.point(previous, "champion")
        registry.point(champion, "previous")
        return decision

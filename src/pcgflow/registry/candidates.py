"""Bringing a task's models before the gate: scored from the audio, by the code that serves them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.manifest import read_manifest
from pcgflow.corpora.tasks import BUILT_IN
from pcgflow.evaluation.board_file import SHIPPED, read_board
from pcgflow.evaluation.gate import Candidate, GateResult, Rules, check_promotion
from pcgflow.evaluation.model_predictions import model_predictions
from pcgflow.evaluation.roles import assign_roles
from pcgflow.models.inference.card import SHIPPED_FOLDER, model_digest, read_card
from pcgflow.models.inference.seen import Seen
from pcgflow.models.params import Plan
from pcgflow.models.training.start import seen_by
from pcgflow.models.training.task_sites import task_sites
from pcgflow.registry.result import ANCHOR, Version
from pcgflow.registry.versions import Registry
from pcgflow.workspace.params import Params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.prediction_cache import prediction_cache


@dataclass(frozen=True)
class Scored:
    """A scored model, and what tells whether it succeeds another."""

    candidate: Candidate
    digest: str
    plan: Plan
    own_people: int
    """How many of today's it has seen."""


class Gate:
    """The comparisons of one task on today's recordings. Each model is scored once."""

    def __init__(self, workspace: Workspace, registry: Registry, task: str, params: Params) -> None:
        self._workspace = workspace
        self._registry = registry
        self._manifest = read_manifest(workspace.manifest)
        self.roles = assign_roles(self._manifest, task, params.evaluate)
        if self.roles.rows.empty:
            raise PcgflowError(
                f"No recording of this workspace is labelled for {task}, so the gate cannot judge; "
                "add the task to corpora.own, and run `pcgflow run`."
            )
        choices = sum(plan.recipe.trials for plan in params.plans().values() if plan.task == task)
        self._rules = Rules(
            self.roles.judged_on,
            params.promote,
            params.evaluate,
            max(1, choices),
            self.roles.ranking_people_decide,
            per_person=bool(task_sites(self.roles)),
        )
        self._scored: dict[str, Scored] = {}

    @property
    def has_shipped(self) -> bool:
        """Whether a shipped model takes part. None ships for a team's own task, or competes with simulated models."""
        return self.roles.task in BUILT_IN and not self.roles.simulated

    def shipped(self) -> Scored:
        """Return the shipped model, scored."""
        return self.of_folder(SHIPPED_FOLDER / self.roles.task, "the shipped model", shipped=True)

    def of_version(self, version: Version) -> Scored:
        """Return a registered version, scored."""
        if version.task in BUILT_IN and version.tags.get("model_digest") == model_digest(SHIPPED_FOLDER / version.task):
            return self.shipped()
        with self._registry.files(version) as folder:
            return self.of_folder(folder / "model", version.name, version.flag("shipped"))

    def of_folder(self, folder: Path, name: str, shipped: bool = False) -> Scored:
        """Return a saved model, scored."""
        digest = model_digest(folder)
        if digest not in self._scored:
            card = read_card(folder)
            seen = seen_by(folder, self._manifest)
            predictions = model_predictions(folder, self.roles.at_the_gate, prediction_cache(self._workspace), seen)
            candidate = Candidate(name, predictions, card.simulated, shipped, card.plan.recipe.trials)
            self._scored[digest] = Scored(candidate, digest, card.plan, self._own_people_in(seen))
        return self._scored[digest]

    def _own_people_in(self, seen: Seen) -> int:
        own = self.roles.rows[self.roles.rows["scope"] == "own"]
        return int(own["group"][seen.knows(own)].nunique())

    def succeeds(self, folder: Path, champion: Version) -> bool:
        """Return whether a saved model is the champion's recipe with more of the team's people."""
        own_people = self._own_people_in(seen_by(folder, self._manifest))
        return _succeeds(read_card(folder).plan, own_people, self.of_version(champion))

    def check_promotion(self, challenger: Scored, champion: Version | None) -> tuple[GateResult, Version | None]:
        """Return the gate's verdict, and the version that the challenger's successors must also keep up with.

        Without a champion the shipped model stands in for it, if one takes part.
        """
        shipped = self.shipped() if self.has_shipped else None
        current = self.of_version(champion) if champion else shipped
        if current is None or current is challenger:
            return check_promotion(challenger.candidate, None, self._rules), None
        line = [version for version in (champion, self._anchor(champion)) if version]
        versions = {self.of_version(version).candidate.name: version for version in line}
        earlier = [scored for scored in (shipped, *map(self.of_version, line)) if scored]
        others = {
            scored.digest: scored.candidate for scored in earlier if scored is not current and scored is not challenger
        }
        both_shipped = challenger.candidate.shipped and current.candidate.shipped
        is_successor = both_shipped or _succeeds(challenger.plan, challenger.own_people, current)
        result = check_promotion(
            challenger.candidate, current.candidate, self._rules, is_successor, list(others.values())
        )
        if current is shipped and self._ranks_below_shipped(challenger):
            result.check(False, "it ranks below the shipped model on the leaderboard")
        return result, versions.get(result.strongest or "")

    def _anchor(self, champion: Version | None) -> Version | None:
        number = champion.tags.get(ANCHOR) if champion else None
        return next(
            (
                version
                for version in filter(Version.may_serve, self._registry.versions(self.roles.task))
                if str(version.number) == number
            ),
            None,
        )

    def _ranks_below_shipped(self, scored: Scored) -> bool:
        order = list(read_board(self._workspace.leaderboard).get(self.roles.task, {}))
        name = scored.plan.architecture
        folder = self._workspace.model(self.roles.task, name)
        is_listed = {name, SHIPPED} <= set(order) and folder.is_dir() and model_digest(folder) == scored.digest
        return is_listed and order.index(name) > order.index(SHIPPED)


def _succeeds(plan: Plan, own_people: int, current: Scored) -> bool:
    return _as_written(plan) == _as_written(current.plan) and own_people > current.own_people


def _as_written(plan: Plan) -> dict[str, Any]:
    """The same search is the same recipe, whichever of its settings won."""
    return plan.extremes()[0].model_dump(exclude={"seed"})

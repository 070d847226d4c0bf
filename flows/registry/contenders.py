"""Bringing a task's models before the gate: scored from the audio, by the code that serves them."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from pcgflow.corpora.manifest import read_manifest
from pcgflow.corpora.tasks import BUILT_IN
from pcgflow.evaluation.answers import answers_from_audio, fair_answers, refused_ids, with_screening
from pcgflow.evaluation.board_file import SHIPPED, read_board
from pcgflow.evaluation.gate import Contender, Rules, Verdict, judge
from pcgflow.evaluation.roles import assign_roles
from pcgflow.flows.registry.versions import ANCHOR, Registry, Version
from pcgflow.flows.workspace.params import Params
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.inference.card import SHIPPED_FOLDER, model_digest, read_card
from pcgflow.models.inference.heard import Heard
from pcgflow.models.inference.model import Model
from pcgflow.models.params import Plan
from pcgflow.models.training.start import heard_by


@dataclass(frozen=True)
class Entrant:
    """A scored model, and what tells whether it succeeds another."""

    contender: Contender
    digest: str
    plan: Plan
    own_people: int
    """How many of today's it has heard."""


class Contest:
    """The comparisons of one task on today's recordings. Each model is scored once."""

    def __init__(self, workspace: Workspace, registry: Registry, task: str, params: Params) -> None:
        self._workspace = workspace
        self._registry = registry
        self._manifest = read_manifest(workspace.manifest)
        self.roles = assign_roles(self._manifest, task, params.evaluate)
        self._rules = Rules(self.roles.judged_on, params.promote, params.evaluate)
        self._entrants: dict[str, Entrant] = {}

    @property
    def has_shipped(self) -> bool:
        """Whether a shipped model takes part. None ships for a team's own task, or competes with simulated models."""
        return self.roles.task in BUILT_IN and not self.roles.simulated

    def shipped(self) -> Entrant:
        """Return the shipped model, scored."""
        return self.of_folder(SHIPPED_FOLDER / self.roles.task, "the shipped model", shipped=True)

    def of_version(self, version: Version) -> Entrant:
        """Return a registered version, scored."""
        if version.task in BUILT_IN and version.tags.get("model_digest") == model_digest(SHIPPED_FOLDER / version.task):
            return self.shipped()
        with self._registry.files(version) as folder:
            return self.of_folder(folder / "model", version.name, version.flag("shipped"))

    def of_folder(self, folder: Path, name: str, shipped: bool = False) -> Entrant:
        """Return a saved model, scored."""
        digest = model_digest(folder)
        if digest not in self._entrants:
            model = Model.load(folder)
            heard = heard_by(folder, self._manifest)
            answers = fair_answers(
                self.roles.at_the_gate,
                heard,
                lambda rows: answers_from_audio(model, rows, self._workspace.root, f"scoring {name}"),
            )
            contender = Contender(name, with_screening(answers, self._refused), model.card.simulated, shipped)
            self._entrants[digest] = Entrant(contender, digest, model.card.plan, self._own_people_in(heard))
        return self._entrants[digest]

    @cached_property
    def _refused(self) -> set[str]:
        return refused_ids(self.roles.at_the_gate, self._workspace.root)

    def _own_people_in(self, heard: Heard) -> int:
        own = self.roles.rows[self.roles.rows["scope"] == "own"]
        return int(own["group"][heard.knows(own)].nunique())

    def succeeds(self, folder: Path, champion: Version) -> bool:
        """Return whether a saved model is the champion's recipe with more of the team's people."""
        own_people = self._own_people_in(heard_by(folder, self._manifest))
        return _succeeds(read_card(folder).plan, own_people, self.of_version(champion))

    def judge(self, challenger: Entrant, champion: Version | None) -> tuple[Verdict, Version | None]:
        """Return the gate's verdict, and the version that the challenger's successors must also keep up with.

        Without a champion the shipped model holds the title, if one takes part.
        """
        shipped = self.shipped() if self.has_shipped else None
        holder = self.of_version(champion) if champion else shipped
        if holder is None or holder is challenger:
            return judge(challenger.contender, None, self._rules), None
        line = [version for version in (champion, self._anchor(champion)) if version]
        versions = {self.of_version(version).contender.name: version for version in line}
        earlier = [found for found in (shipped, *map(self.of_version, line)) if found]
        others = {found.digest: found.contender for found in earlier if found is not holder and found is not challenger}
        both_shipped = challenger.contender.shipped and holder.contender.shipped
        is_successor = both_shipped or _succeeds(challenger.plan, challenger.own_people, holder)
        verdict = judge(challenger.contender, holder.contender, self._rules, is_successor, list(others.values()))
        if holder is shipped and self._ranks_below_shipped(challenger):
            verdict.check(False, "it ranks below the shipped model on the leaderboard")
        return verdict, versions.get(verdict.strongest or "")

    def _anchor(self, champion: Version | None) -> Version | None:
        number = champion.tags.get(ANCHOR) if champion else None
        return next((found for found in self._registry.versions(self.roles.task) if str(found.number) == number), None)

    def _ranks_below_shipped(self, entrant: Entrant) -> bool:
        order = list(read_board(self._workspace.leaderboard).get(self.roles.task, {}))
        name = entrant.plan.architecture
        folder = self._workspace.model(self.roles.task, name)
        is_listed = {name, SHIPPED} <= set(order) and folder.is_dir() and model_digest(folder) == entrant.digest
        return is_listed and order.index(name) > order.index(SHIPPED)


def _succeeds(plan: Plan, own_people: int, holder: Entrant) -> bool:
    same_recipe = plan.model_dump(exclude={"seed"}) == holder.plan.model_dump(exclude={"seed"})
    return same_recipe and own_people > holder.own_people

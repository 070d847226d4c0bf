"""Each task's champion, and for a task that has lost it, why and what to do."""

import logging
from functools import cache
from typing import NamedTuple

from pcgflow.registry.aliases import registry_state
from pcgflow.registry.result import Version
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.registry_names import task_order

log = logging.getLogger(__name__)


class Champions(NamedTuple):
    """What the registry says about the models that answer by default."""

    by_task: dict[str, Version | str]
    """Each task's champion. For one that was deleted, the sentence with which its task refuses to answer."""
    notes: list[str]
    """A sentence for each task that one would expect to have a champion, and that has none."""

    def warn(self) -> None:
        """Log the notes, each once in a process, since a server asks every second."""
        for note in self.notes:
            _warn_once(note)


@cache
def _warn_once(text: str) -> None:
    log.warning("%s", text)


def find_champions(workspace: Workspace) -> Champions:
    """Return the champions, the default task's first."""
    versions, losses = registry_state(workspace)
    by_task: dict[str, Version | str] = {version.task: version for version in versions if "champion" in version.aliases}
    by_task |= {task: loss.sentence for task, loss in losses.items() if loss.is_deleted}
    notes = [loss.sentence for loss in losses.values() if not loss.is_deleted]
    trained = {file.parents[1].name for file in workspace.root.glob("data/models/*/*/model.json")}
    if unregistered := sorted(trained - {version.task for version in versions} - losses.keys()):
        notes.append(
            f"The registry has none of this workspace's trained models for {', '.join(unregistered)}, so they do not "
            "answer; `pcgflow run` registers the best one."
        )
    return Champions({task: by_task[task] for task in sorted(by_task, key=task_order)}, notes)

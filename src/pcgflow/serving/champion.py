"""The model that is served, which follows the registry's champion while the server runs."""

import logging
import time

from pcgflow.common.errors import PcgflowError, explain
from pcgflow.corpora.audio.samples import Audio
from pcgflow.corpora.simulated.hearts import simulate
from pcgflow.corpora.tasks import DEFAULT_TASK
from pcgflow.flows.registry.loading import champion_tasks, find_predictor
from pcgflow.flows.registry.names import registered_name
from pcgflow.flows.registry.versions import Registry, Version
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.inference.predictor import Predictor, load_predictor

log = logging.getLogger(__name__)

_POLL_SECONDS = 1.0
_WARM_UP_AUDIO_SECONDS = 5


def _warmed_up(predictor: Predictor) -> Predictor:
    samples, _ = simulate(_WARM_UP_AUDIO_SECONDS)
    predictor(Audio(samples))
    log.info("Serving %s.", predictor.name)
    return predictor


class Served:
    """Holds the predictor that answers."""

    def __init__(self, predictor: Predictor) -> None:
        self.predictor = _warmed_up(predictor)

    def follow(self) -> None:
        """Keep the predictor up to date. That of a folder or a version never changes."""


class Champion(Served):
    """Holds the predictor of a task's champion.

    A new champion is loaded and tried beside the old one, and then takes over between two requests.
    """

    def __init__(self, registry: Registry, task: str) -> None:
        self._registry = registry
        self._task = task
        version = registry.aliased(task, "champion")
        if version is None:
            raise PcgflowError(
                f"{registered_name(task)} has no champion; run `pcgflow run` or `pcgflow promote` first."
            )
        super().__init__(self._load(version))
        self._version_number = version.number

    def _load(self, version: Version) -> Predictor:
        with self._registry.files(version) as folder:
            return load_predictor(folder / "model", version.name)

    def follow(self) -> None:
        """Poll the registry for ever, and switch to each new champion. A lasting failure is logged once."""
        last_failure = None
        while True:
            time.sleep(_POLL_SECONDS)
            try:
                version = self._registry.aliased(self._task, "champion")
                if version and version.number != self._version_number:
                    self.predictor = _warmed_up(self._load(version))
                    self._version_number = version.number
                last_failure = None
            except Exception as error:  # A registry that is down must not take the service with it.
                failure = explain(error)
                if failure != last_failure:
                    log.warning("Still serving %s: %s", self.predictor.name, failure)
                last_failure = failure


def choose_served(task: str | None, model: str | None) -> Served:
    """Return `model`, or by default the champion of `task`."""
    if model not in (None, "champion"):
        return Served(find_predictor(task, model))
    registry = Registry(Workspace.of_registry())
    return Champion(registry, registry.task(task or next(iter(champion_tasks()), DEFAULT_TASK)))

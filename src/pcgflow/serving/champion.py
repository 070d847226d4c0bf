"""The model that is served, which follows the registry's champion while the server runs."""

import logging
import time

from pcgflow.common.errors import PcgflowError, explain
from pcgflow.corpora.audio.samples import Audio
from pcgflow.corpora.simulated.hearts import simulate
from pcgflow.corpora.tasks import DEFAULT_TASK
from pcgflow.flows.registry.loading import champion_tasks, find_predictor, find_version, is_registered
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


class Aliased(Served):
    """Holds the predictor of the version that has an alias, such as `champion`.

    When the alias moves, the new version is loaded and tried beside the old one, and takes over between requests.
    """

    def __init__(self, registry: Registry, task: str, alias: str) -> None:
        self._registry = registry
        self._alias = alias
        self._task = task
        version = registry.aliased(task, alias)
        if version is None:
            raise PcgflowError(
                f"{registry.names.model(task)} has no {alias}; run `pcgflow run` or `pcgflow promote` first."
            )
        super().__init__(self._load(version))
        self._version_number = version.number

    def _load(self, version: Version) -> Predictor:
        with self._registry.files(version) as folder:
            return load_predictor(folder / "model", version.name)

    def follow(self) -> None:
        """Poll the registry for ever, and switch to each new version. A lasting failure is logged once."""
        last_failure = None
        while True:
            time.sleep(_POLL_SECONDS)
            try:
                version = self._registry.aliased(self._task, self._alias)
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
    if model in (None, "champion"):
        registry = Registry(Workspace.of_registry())
        return Aliased(registry, registry.task(task or next(iter(champion_tasks()), DEFAULT_TASK)), "champion")
    if model and is_registered(model):
        registry, version, reference = find_version(task, model)
        if reference in version.aliases:
            return Aliased(registry, version.task, reference)
    return Served(find_predictor(task, model))

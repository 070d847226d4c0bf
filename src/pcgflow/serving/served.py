"""The models that are served, which follow the registry's aliases while the server runs."""

import logging
import time
from contextlib import suppress

from pcgflow.common.errors import PcgflowError, explain
from pcgflow.corpora.audio.samples import Audio
from pcgflow.corpora.tasks import match_task
from pcgflow.models.classifier import Classifier
from pcgflow.models.inference.reference import reference_signals
from pcgflow.registry.aliases import all_versions
from pcgflow.registry.loading import ModelSource, find_models
from pcgflow.workspace.environment import private_mlflow
from pcgflow.workspace.paths import Workspace

log = logging.getLogger(__name__)

_POLL_SECONDS = 1.0
_WITHDRAWN = "The model that was served learnt from a person who withdrew; promote another."


class Served:
    """Holds a classifier for each task that `model` names, or for `task` alone."""

    def __init__(self, task: str | None, model: str | None) -> None:
        self.classifiers: dict[str, Classifier] = {}
        """By the task's key. The first answers a request that names no task."""
        self._origins: dict[str, str | int] = {}
        self._withdrawn_tasks: list[str] = []
        sources = find_models(task, model)
        if task is None and model == "champion":  # The shipped models answer for the other tasks.
            model, sources = None, find_models(None, None)
        self._task, self._model = task, model
        for source in sources:
            self._take(source)

    def _take(self, source: ModelSource) -> None:
        """A classifier is tried before it answers, and takes over between requests."""
        if self._origins.get(source.task) != source.origin:
            classifier = source.load()
            classifier.predict_audio(Audio(reference_signals()[1]))
            self.classifiers = {**self.classifiers, source.task: classifier}
            self._origins[source.task] = source.origin
            log.info("Serving %s.", classifier.name)

    def find(self, task: str | None) -> Classifier:
        """Return the classifier of the task that a request names."""
        classifiers = self.classifiers
        key = match_task(task, classifiers) if task else next(iter(classifiers), None)
        if key is None:
            names = ", ".join(classifier.task for classifier in classifiers.values())
            is_withdrawn = not names or (task and match_task(task, self._withdrawn_tasks))
            raise PcgflowError(_WITHDRAWN if is_withdrawn else f"That task is not served; choose one of {names}.")
        return classifiers[key]

    def follow(self) -> None:
        """Poll the registry, and switch to each new version. A lasting failure is logged once."""
        last_failures: set[str] = set()
        while "folder" not in self._origins.values():
            time.sleep(_POLL_SECONDS)
            failures = self._poll()
            for failure in failures - last_failures:
                log.warning("Still serving %s: %s", ", ".join(kept.name for kept in self.classifiers.values()), failure)
            last_failures = failures

    def _poll(self) -> set[str]:
        """Return what failed. Neither a registry that is down nor one bad version may take the service with it."""
        failures, sources = set(), []
        try:
            sources = find_models(self._task, self._model)
        except Exception as error:
            failures.add(explain(error))
        barred = [source for source in sources if source.version and not source.version.may_serve()]
        for source in (source for source in sources if source not in barred):
            try:
                self._take(source)
            except Exception as error:
                failures.add(explain(error))
        if failures or barred or self._origins.keys() - {source.task for source in sources}:
            with suppress(Exception), private_mlflow():  # A registry that is down has been reported above.
                self._drop_withdrawn()
        return failures

    def _drop_withdrawn(self) -> None:
        """Where nothing takes the place of a version that learnt from a person who withdrew, its task goes unserved."""
        for version in all_versions(Workspace.of_registry()):
            if not version.may_serve() and self._origins.get(version.task) == version.number:
                self.classifiers = {task: each for task, each in self.classifiers.items() if task != version.task}
                del self._origins[version.task]
                self._withdrawn_tasks.append(version.task)
                log.warning("No longer serving %s, which learnt from a person who withdrew.", version.name)

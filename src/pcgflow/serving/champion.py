"""The models that are served, which follow the registry's aliases while the server runs."""

import logging
import time
from typing import TYPE_CHECKING

from pcgflow.common.errors import PcgflowError, explain
from pcgflow.corpora.audio.samples import Audio
from pcgflow.corpora.tasks import BUILT_IN, DEFAULT_TASK, match_task
from pcgflow.flows.registry.loading import champion_tasks, find_classifier, find_version, is_registered, read_registry
from pcgflow.models.classifier import Classifier, load_classifier, shipped_classifier
from pcgflow.models.inference.reference import reference_signals

if TYPE_CHECKING:
    from pcgflow.flows.registry.versions import Registry

log = logging.getLogger(__name__)

_POLL_SECONDS = 1.0


class Served:
    """Holds a classifier for each task. Those of a folder, a version or the shipped weights never change."""

    def __init__(self, classifiers: list[Classifier]) -> None:
        self.classifiers: dict[str, Classifier] = {}
        """By the task's key. The first answers a request that names no task."""
        for classifier in classifiers:
            self._take(classifier)

    def _take(self, classifier: Classifier) -> None:
        """A classifier is tried before it answers, and takes over between requests."""
        classifier.of_audio(Audio(reference_signals()[1]))
        self.classifiers = {**self.classifiers, classifier.model.card.plan.task: classifier}
        log.info("Serving %s.", classifier.name)

    def find(self, task: str | None) -> Classifier:
        """Return the classifier of the task that a request names."""
        classifiers = self.classifiers
        key = match_task(task, classifiers) if task else next(iter(classifiers))
        if key is None:
            names = ", ".join(classifier.task for classifier in classifiers.values())
            raise PcgflowError(f"That task is not served; choose one of {names}.")
        return classifiers[key]

    def follow(self) -> None:
        """Keep the classifiers up to date."""


class Aliased(Served):
    """Holds the versions that have an alias, such as `champion`. The shipped model stands in until there is one.

    Without `tasks`, it serves every task that has a champion or gets one, and the built-in ones.
    """

    def __init__(self, tasks: list[str] | None, alias: str, registry: "Registry | None" = None) -> None:
        super().__init__([])
        self._tasks, self._alias, self._registry = tasks, alias, registry
        self._numbers: dict[str, int] = {}
        for task in self._followed():
            self._update(task)
        for task in tasks or BUILT_IN:
            if task not in self.classifiers:
                self._take(shipped_classifier(task))

    def _followed(self) -> list[str]:
        """MLflow takes seconds to load and may not be installed, so it is left alone until there is a champion."""
        if self._registry and self._tasks:
            return self._tasks
        return [task for task in champion_tasks() if self._tasks is None or task in self._tasks]

    def _update(self, task: str) -> None:
        self._registry = self._registry or read_registry()
        assert self._registry is not None
        version = self._registry.aliased(task, self._alias)
        if version and version.number != self._numbers.get(task):
            with self._registry.files(version) as folder:
                self._take(load_classifier(folder / "model", version.name))
            self._numbers[task] = version.number

    def follow(self) -> None:
        """Poll the registry for ever, and switch to each new version. A lasting failure is logged once."""
        last_failures: set[str] = set()
        while True:
            time.sleep(_POLL_SECONDS)
            failures = self._poll()
            for failure in failures - last_failures:
                log.warning("Still serving %s: %s", ", ".join(kept.name for kept in self.classifiers.values()), failure)
            last_failures = failures

    def _poll(self) -> set[str]:
        """Return what failed. Neither a registry that is down nor one bad version may take the service with it."""
        failures = set()
        try:
            tasks = self._followed()
        except Exception as error:
            return {explain(error)}
        for task in tasks:
            try:
                self._update(task)
            except Exception as error:
                failures.add(explain(error))
        return failures


def choose_served(task: str | None, model: str | None) -> Served:
    """Return `model`, or by default each task's champion or else its shipped model. `task` limits it to that one."""
    if model in (None, "champion"):
        if task is None and (model is None or champion_tasks()):
            return Aliased(None, "champion")
        key = match_task(task or DEFAULT_TASK, [*champion_tasks(), *(BUILT_IN if model is None else ())])
        if key:
            return Aliased([key], "champion")
    if model == "shipped" and task is None:
        return Served([shipped_classifier(name) for name in BUILT_IN])
    if model and is_registered(model):
        registry, version, reference = find_version(task, model)
        if reference in version.aliases:
            others = [name for name in registry.tasks() if name != version.task and registry.aliased(name, reference)]
            is_one_model = task is not None or reference != model
            return Aliased([version.task] if is_one_model else [version.task, *others], reference, registry)
    return Served(find_classifier(task, model).of_each_task())

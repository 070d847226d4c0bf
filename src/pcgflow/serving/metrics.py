"""What Prometheus reads. No label holds anything that a client has chosen."""

from collections import Counter as Tally
from collections.abc import Iterable

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest

from pcgflow.models.classifier import Classifier
from pcgflow.models.inference.result import Prediction

_LATENCY_BUCKETS_S = (0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)
_SCORE_BUCKETS = [tenths / 10 for tenths in range(1, 11)]


class Metrics:
    """The metrics of one server since it started."""

    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        self._requests = Counter("pcgflow_requests", "Requests.", ["route", "status"], registry=registry)
        self._latency = Histogram(
            "pcgflow_request_seconds", "Latency.", ["route"], buckets=_LATENCY_BUCKETS_S, registry=registry
        )
        self._verdicts = Counter("pcgflow_verdicts", "Recordings by verdict.", ["task", "label"], registry=registry)
        self._unsure = Gauge("pcgflow_unsure_share", "The share of `unsure`.", ["task"], registry=registry)
        self._scores = Histogram("pcgflow_probability", "Scores.", ["task"], buckets=_SCORE_BUCKETS, registry=registry)
        self._models = Gauge("pcgflow_model_info", "The model that answers.", ["task", "model"], registry=registry)
        self._judged: Tally[str] = Tally()
        self._unsure_counts: Tally[str] = Tally()

    def count_request(self, route: str, status: int, seconds: float) -> None:
        """Count an answered request."""
        self._requests.labels(route, status).inc()
        self._latency.labels(route).observe(seconds)

    def count_row(self, row: Prediction) -> None:
        """Count a recording's verdict and score."""
        if row.label is None:
            return
        self._verdicts.labels(row.task, row.label).inc()
        self._judged[row.task] += 1
        if row.label == "unsure":
            self._unsure_counts[row.task] += 1
        self._unsure.labels(row.task).set(self._unsure_counts[row.task] / self._judged[row.task])
        if row.probability is not None:
            self._scores.labels(row.task).observe(row.probability)

    def text(self, classifiers: Iterable[Classifier]) -> bytes:
        """Return all metrics in Prometheus's format, with these as the current models."""
        self._models.clear()
        for classifier in classifiers:
            self._models.labels(classifier.task, classifier.name).set(1)
        return generate_latest(self._registry)

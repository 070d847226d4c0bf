"""Is one model better than another? The gate, `adapt` and `--against` all ask this one paired bootstrap."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

from pcgflow.evaluation.metrics import bootstrap, score
from pcgflow.evaluation.people import ClassCounts, count_people


class Comparison:
    """Two tables of predictions for the same recordings in the same order. Several metrics count by their sum."""

    def __init__(
        self, ours: pd.DataFrame, theirs: pd.DataFrame, resamples: int, seed: int, people: ClassCounts | None = None
    ) -> None:
        """`people` are those who count as evidence; by default all."""
        self.ours, self.theirs = score(ours), score(theirs)
        self.people = people or count_people(ours)
        self._tables, self._resamples, self._seed = [ours, theirs], resamples, seed

    @cached_property
    def _resampled(self) -> list[dict[str, np.ndarray]]:
        return bootstrap(self._tables, self._resamples, self._seed)

    def _resampled_leads(self, metrics: tuple[str, ...]) -> np.ndarray:
        """A resample in which a metric is undefined, as with one class, is left out."""
        ours, theirs = self._resampled
        leads = np.sum([ours[name] - theirs[name] for name in metrics], axis=0)
        return leads[~np.isnan(leads)]

    def lead(self, *metrics: str) -> float:
        """Return how far ours is ahead."""
        return float(sum(self.ours[name] - self.theirs[name] for name in metrics))

    def interval(self, metric: str) -> list[float]:
        """Return the 95% interval of that lead."""
        return [float(end) for end in np.quantile(self._resampled_leads((metric,)), [0.025, 0.975])]

    def share_ahead(self, *metrics: str, margin: float | None = None) -> float:
        """Return the share of resamples in which ours is ahead, or with `margin` at most so far behind."""
        leads = self._resampled_leads(metrics)
        return float(np.sum(leads > 0 if margin is None else leads >= -margin) / max(1, len(leads)))

    def share_needed(self, confidence: float) -> float:
        """Return the share to be ahead in. It is Hesterberg's, as the bootstrap is too sure with few people."""
        people = min(self.people)
        return float(stats.norm.cdf(stats.t.ppf(confidence, people - 1) * np.sqrt(people / max(1, people - 1))))

    def is_ahead(self, *metrics: str, confidence: float) -> bool:
        """Return whether ours is better with this confidence."""
        return self.lead(*metrics) > 0 and self.share_ahead(*metrics) >= self.share_needed(confidence)

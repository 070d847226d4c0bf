"""How good a table of predictions is. Every metric of pcgflow comes from `score`, or from its `bootstrap`.

A table has `label`, `probability`, `predicted`, `source` and `group`, and where a model may abstain also `unsure`
and `threshold`. AUROC ranks by probability: an `unsure` row keeps its own, and one without any ranks at the model's
own threshold, wherever that has been moved to. In all other metrics `unsure` counts as wrong.
"""

from typing import Any

import numpy as np
import pandas as pd

from pcgflow.evaluation.people import ClassCounts, comparable_people, count_people

_Z = 1.96
_MOST_WEIGHTS = 2_000_000
INTERVALS = ("sensitivity", "specificity", "macc", "auroc", "within_source_auroc")
METRICS = (*INTERVALS, "f1", "accuracy", "weighted_f1")


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.full(len(top), np.nan), where=bottom > 0)


def _auroc(labels: np.ndarray, scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The chance that a positive recording outscores a normal one, ties counting half."""
    if not len(scores) or np.isnan(scores).any():
        return np.full(len(weights), np.nan)
    order = np.argsort(scores)
    ties = np.flatnonzero(np.diff(scores[order], prepend=-np.inf))
    positive, normal = (np.add.reduceat((weights * side)[:, order], ties, axis=1) for side in (labels, ~labels))
    return _ratio(
        (positive * (normal.cumsum(axis=1) - normal / 2)).sum(axis=1), positive.sum(axis=1) * normal.sum(axis=1)
    )


def as_scored(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows with the `probability` that ranks them, and with each `unsure` as the wrong class."""
    if "unsure" not in rows:
        return rows.assign(unsure=False)
    return rows.assign(
        probability=rows["probability"].fillna(rows.get("model_threshold", rows["threshold"]).where(rows["unsure"])),
        predicted=rows["predicted"].mask(rows["unsure"], ~rows["label"].astype(bool)),
    )


def score(rows: pd.DataFrame, resamples: int = 0, seed: int = 0, prevalence: float | None = None) -> dict[str, Any]:
    """Return the counts and the metrics, which are NaN where undefined, as AUROC is with one class.

    With `resamples`, their 95% intervals follow as `<metric>_low` and `<metric>_high`.
    PPV and NPV are at `prevalence`, by default that of the rows.
    """
    rows = as_scored(rows)
    labels = rows["label"].astype(bool)
    metrics = {name: float(values[0]) for name, values in _metrics(rows, np.ones((1, len(rows)))).items()}
    return {
        "recordings": len(rows),
        "ill": int(labels.sum()),
        "groups": rows["group"].nunique(),
        **metrics,
        **(_intervals(rows, metrics, resamples, seed) if resamples else {}),
        "unsure": float(rows["unsure"].astype(float).mean()),
        "unsure_positive": float(rows["unsure"][labels].astype(float).mean()),
        "unsure_negative": float(rows["unsure"][~labels].astype(float).mean()),
        **_predictive_values(metrics, labels.astype(float).mean() if prevalence is None else prevalence),
        "brier": float(((rows["probability"] - labels.astype(float)) ** 2).mean()),
        "average_precision": _average_precision(labels.to_numpy(), rows["probability"].to_numpy(float)),
    }


def _predictive_values(metrics: dict[str, float], prevalence: float) -> dict[str, float]:
    right = np.array([metrics["sensitivity"] * prevalence, metrics["specificity"] * (1 - prevalence)])
    wrong = np.array([1 - prevalence, prevalence]) - right[::-1]
    ppv, npv = _ratio(right, right + wrong)
    return {"ppv": float(ppv), "npv": float(npv), "prevalence": float(prevalence)}


def _average_precision(labels: np.ndarray, scores: np.ndarray) -> float:
    """The mean, over the positives, of the precision when each one's score is the threshold."""
    if labels.all() or not labels.any():
        return float("nan")
    at_least = [len(part) - np.searchsorted(np.sort(part), scores[labels]) for part in (scores[labels], scores)]
    return float(np.mean(at_least[0] / at_least[1]))


def _metrics(rows: pd.DataFrame, weights: np.ndarray) -> dict[str, np.ndarray]:
    """Return each metric under each row of `weights`."""
    labels = rows["label"].to_numpy(bool)
    predicted = rows["predicted"].to_numpy(bool)
    scores = rows["probability"].to_numpy(float)
    sources = rows["source"].to_numpy(str)
    positive, normal = weights @ labels, weights @ ~labels
    true_positives, true_negatives = weights @ (labels & predicted), weights @ (~labels & ~predicted)
    wrong = positive + normal - true_positives - true_negatives
    f1, normal_f1 = (
        _ratio(2 * true_positives, 2 * true_positives + wrong),
        _ratio(2 * true_negatives, 2 * true_negatives + wrong),
    )
    auroc = _auroc(labels, scores, weights)
    weighted, total = np.zeros(len(weights)), np.zeros(len(weights))
    for source in np.unique(sources):
        in_source = sources == source
        rarer = np.minimum(weights @ (in_source & labels), weights @ (in_source & ~labels))
        within = auroc if in_source.all() else _auroc(labels[in_source], scores[in_source], weights[:, in_source])
        weighted += np.where(rarer > 0, rarer * within, 0)
        total += rarer
    return {
        "sensitivity": _ratio(true_positives, positive),
        "specificity": _ratio(true_negatives, normal),
        "macc": (_ratio(true_positives, positive) + _ratio(true_negatives, normal)) / 2,
        "f1": f1,
        "auroc": auroc,
        "within_source_auroc": _ratio(weighted, total),
        "accuracy": _ratio(true_positives + true_negatives, positive + normal),
        "weighted_f1": _ratio(np.nan_to_num(f1) * positive + np.nan_to_num(normal_f1) * normal, positive + normal),
    }


def bootstrap(tables: list[pd.DataFrame], resamples: int, seed: int) -> list[dict[str, np.ndarray]]:
    """Return the metrics of tables with the same recordings in order, under the same resamples of whole groups."""
    tables = [as_scored(rows) for rows in tables]
    codes, groups = pd.factorize(tables[0]["group"], sort=True)
    rng = np.random.default_rng(seed)
    step = max(1, _MOST_WEIGHTS // len(codes))
    parts = []
    for start in range(0, resamples, step):
        draws = rng.multinomial(len(groups), np.full(len(groups), 1 / len(groups)), min(step, resamples - start))
        parts.append([_metrics(rows, draws[:, codes].astype(float)) for rows in tables])
    return [
        {name: np.concatenate([part[name] for part in of_table]) for name in of_table[0]}
        for of_table in zip(*parts, strict=True)
    ]


def _intervals(rows: pd.DataFrame, metrics: dict[str, float], resamples: int, seed: int) -> dict[str, float]:
    """Percentiles of the bootstrap over groups.

    That shrinks to nothing at a perfect score or with one person, so each is widened to the score interval.
    """
    bounds = {f"{name}_{end}": float("nan") for name in INTERVALS for end in ("low", "high")}
    if rows.empty:
        return bounds
    (resampled,) = bootstrap([rows], resamples, seed)
    for name, (low, high) in _score_intervals(rows, metrics).items():
        if not np.isnan(metrics[name]):
            lowest, highest = np.nanquantile([*resampled[name], metrics[name]], [0.025, 0.975])
            bounds |= {f"{name}_low": float(min(low, lowest)), f"{name}_high": float(max(high, highest))}
    return bounds


def _score_intervals(rows: pd.DataFrame, metrics: dict[str, float]) -> dict[str, tuple[float, float]]:
    people = count_people(rows)
    shares = np.array([metrics["sensitivity"], metrics["specificity"]])
    of_shares = np.array([_wilson(share, count) for share, count in zip(shares, people, strict=True)])
    # Newcombe's way to join them: the distances to each end add in squares.
    below, above = np.hypot(*(of_shares - shares[:, None])) / 2
    return {
        "sensitivity": tuple(of_shares[0]),
        "specificity": tuple(of_shares[1]),
        "macc": (metrics["macc"] - below, metrics["macc"] + above),
        "auroc": _newcombe(metrics["auroc"], people),
        "within_source_auroc": _newcombe(metrics["within_source_auroc"], comparable_people(rows)),
    }


def _wilson(share: float, count: int) -> tuple[float, float]:
    """Wilson's score interval of a proportion."""
    centre = (share * count + _Z**2 / 2) / (count + _Z**2)
    half_width = _Z * np.sqrt(count * share * (1 - share) + _Z**2 / 4) / (count + _Z**2)
    return max(centre - half_width, 0), min(centre + half_width, 1)


def _newcombe(auroc: float, people: ClassCounts) -> tuple[float, float]:
    """The true AUROCs from which this one is at most `_Z` SD away (Newcombe, Statistics in Medicine 25, 2006)."""
    if np.isnan(auroc):
        return auroc, auroc
    truth = np.append(np.linspace(0, 1, 10_001), auroc)
    shape = (1 - truth) / (2 - truth) + truth / (1 + truth)
    variance = truth * (1 - truth) * (1 + (sum(people) / 2 - 1) * shape) / (people.positive * people.normal)
    plausible = truth[(truth - auroc) ** 2 <= _Z**2 * variance]
    return plausible.min(), plausible.max()


def challenge_score(rows: pd.DataFrame) -> float:
    """Return the 2016 score: MAcc, where `unsure` is right on a `poor_quality` recording and wrong on a clean one."""
    right = rows["poor_quality"].where(rows["unsure"], rows["predicted"] == rows["label"])
    return float(right[rows["label"]].mean() + right[~rows["label"]].mean()) / 2

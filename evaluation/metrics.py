"""Metrics over recordings, computed for many resamples at once."""

import numpy as np
import pandas as pd

INTERVALS = ("sensitivity", "specificity", "macc", "auroc", "within_source_auroc")


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.full(len(top), np.nan), where=bottom > 0)


def _auroc(labels: np.ndarray, scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The chance that an ill recording outscores a normal one, ties counting half."""
    if np.isnan(scores).any():
        return np.full(len(weights), np.nan)
    order = np.argsort(scores)
    ties = np.flatnonzero(np.diff(scores[order], prepend=-np.inf))
    ill, normal = (np.add.reduceat((weights * side)[:, order], ties, axis=1) for side in (labels, ~labels))
    return _ratio((ill * (normal.cumsum(axis=1) - normal / 2)).sum(axis=1), ill.sum(axis=1) * normal.sum(axis=1))


def resampled_metrics(rows: pd.DataFrame, weights: np.ndarray) -> dict[str, np.ndarray]:
    """Each metric under each row of `weights`. `rows` has `label`, `probability`, `predicted` and `source`."""
    labels, predicted = rows["label"].to_numpy(bool), rows["predicted"].to_numpy(bool)
    scores, sources = rows["probability"].to_numpy(float), rows["source"].to_numpy(str)
    ill, normal = weights @ labels, weights @ ~labels
    found, cleared = weights @ (labels & predicted), weights @ (~labels & ~predicted)
    wrong = ill + normal - found - cleared
    f1, normal_f1 = _ratio(2 * found, 2 * found + wrong), _ratio(2 * cleared, 2 * cleared + wrong)
    weighted, total = np.zeros(len(weights)), np.zeros(len(weights))
    for source in np.unique(sources):
        own = sources == source
        rarer = np.minimum(weights @ (own & labels), weights @ (own & ~labels))
        weighted += np.where(rarer > 0, rarer * _auroc(labels[own], scores[own], weights[:, own]), 0)
        total += rarer
    return {
        "sensitivity": _ratio(found, ill),
        "specificity": _ratio(cleared, normal),
        "macc": (_ratio(found, ill) + _ratio(cleared, normal)) / 2,
        "f1": f1,
        "auroc": _auroc(labels, scores, weights),
        "within_source_auroc": _ratio(weighted, total),
        "accuracy": _ratio(found + cleared, ill + normal),
        "weighted_f1": _ratio(np.nan_to_num(f1) * ill + np.nan_to_num(normal_f1) * normal, ill + normal),
    }


def metrics(rows: pd.DataFrame) -> dict[str, float]:
    """NaN where a metric is undefined, as AUROC is with one class."""
    return {name: float(values[0]) for name, values in resampled_metrics(rows, np.ones((1, len(rows)))).items()}


def bootstrap(tables: list[pd.DataFrame], resamples: int, seed: int) -> list[dict[str, np.ndarray]]:
    """Metrics of tables with the same recordings in the same order, under the same resamples of whole groups."""
    codes, groups = pd.factorize(tables[0]["group"], sort=True)
    rng, step = np.random.default_rng(seed), max(1, 2_000_000 // len(codes))
    parts = []
    for start in range(0, resamples, step):
        draws = rng.multinomial(len(groups), np.full(len(groups), 1 / len(groups)), min(step, resamples - start))
        parts.append([resampled_metrics(rows, draws[:, codes].astype(float)) for rows in tables])
    return [{name: np.concatenate([part[name] for part in own]) for name in own[0]} for own in zip(*parts, strict=True)]


def intervals(rows: pd.DataFrame, resamples: int, seed: int) -> dict[str, float]:
    """95% percentile intervals, over the resamples in which each metric is defined."""
    (resampled,) = bootstrap([rows], resamples, seed)
    bounds: dict[str, float] = {}
    for name in INTERVALS:
        values = resampled[name][~np.isnan(resampled[name])]
        low, high = np.quantile(values, [0.025, 0.975]) if len(values) else (np.nan, np.nan)
        bounds |= {f"{name}_low": float(low), f"{name}_high": float(high)}
    return bounds


def challenge_score(rows: pd.DataFrame) -> float:
    """The 2016 score: MAcc, where `unsure` is right on a `poor_quality` recording and wrong on a clean one."""
    right = rows["poor_quality"].where(rows["unsure"], rows["predicted"] == rows["label"])
    return float(right[rows["label"]].mean() + right[~rows["label"]].mean()) / 2

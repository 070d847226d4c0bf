"""How far a model's seeds differ, and whether two models differ by more than that."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
import pandas as pd

from pcgflow.common.text import some_of


def seed_spread(predictions: pd.DataFrame, auroc: Callable[[pd.DataFrame], float]) -> dict[str, float]:
    """Return the mean and the standard deviation of an AUROC over the model's seeds, or NaN without several."""
    values = [np.nan]
    if "seeds" in predictions and len(predictions) and predictions["seeds"].notna().all():
        has_one = predictions["probability"].notna().to_numpy()
        by_seed = np.stack(list(predictions["seeds"]), axis=1)
        if len(by_seed) > 1:
            values = [auroc(predictions.assign(probability=np.where(has_one, each, np.nan))) for each in by_seed]
    return {"auroc_seed_mean": float(np.mean(values)), "auroc_seed_sd": float(pd.Series(values).std())}


def word_close_calls(auroc: pd.Series, seed_sd: pd.Series) -> str:
    """Return a sentence on the pairs of models that differ by less than two trainings of them would by luck."""
    spread = seed_sd.fillna(0)
    close = [
        f"{first} and {second} ({gap:.3f} against {luck:.3f})"
        for first, second in combinations(auroc.index, 2)
        if (gap := abs(auroc[first] - auroc[second])) < (luck := np.hypot(spread[first], spread[second]))
    ]
    if not close:
        return ""
    return f" These differ by less than their seeds do, so their order may be luck: {some_of(close, 3)}."

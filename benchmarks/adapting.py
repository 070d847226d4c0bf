"""What `pcgflow adapt` gains from so many patients of PASCAL B, which the shipped models have not seen.

Each draw of patients is half positive. The saved model and the starting one are scored on the patients outside it.
Usage: python benchmarks/adapting.py PASCAL, with that corpus's folder.
"""

import logging
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pcgflow import Classifier
from pcgflow.corpora.own.folder import TaskRecordings
from pcgflow.corpora.public import pascal
from pcgflow.evaluation.metrics import score
from pcgflow.evaluation.own.adaptation import adapt_model
from pcgflow.evaluation.own.choosing import choose_change
from pcgflow.evaluation.own.predicting import FolderPredictions, predict_folder
from pcgflow.models.training.operating_point import redecided

SIZES = (20, 54)
DRAWS = 20


def gains(start: Classifier, predicted: FolderPredictions, inside: pd.Series, seed: int) -> dict[str, float]:
    rows, others = predicted.rows[inside], predicted.rows[~inside]
    _, result = adapt_model(start.model, start.name, replace(predicted, rows=rows), "", seed=seed)
    adapted = others.copy()
    if result.change != "none":  # This is the change that `adapt_model` saves.
        change, judged = choose_change(rows, start.model.card, seed + 1), others["probability"].notna()
        adapted.loc[judged, "probability"] = change.probabilities(others[judged])
        adapted = redecided(adapted.assign(threshold=change.threshold))
    before, after = score(others), score(adapted)
    found = {metric: after[metric] - before[metric] for metric in ("auroc", "macc")}
    return found | {"changed": result.change != "none", "claimed": result.gained}


def main(folder: Path) -> None:
    logging.disable(logging.WARNING)
    start = Classifier.load("murmur", "shipped")
    clinic = TaskRecordings("murmur", [found for found in pascal.read(folder) if found.source == "pascal-b"])
    (predicted,) = predict_folder([(start, clinic)], with_outputs=True)
    rows = predicted.rows
    is_positive = rows.groupby("patient")["label"].any()
    for size in SIZES:
        results, false_claims = [], 0
        for seed in range(DRAWS):
            drawn = is_positive.sample(frac=1, random_state=seed)
            drawn = drawn.groupby(drawn).head(size // 2)
            inside = rows["patient"].isin(drawn.index)
            results.append(gains(start, predicted, inside, seed))
            shuffled = pd.Series(np.random.default_rng(seed).permutation(drawn), drawn.index)
            wrong = rows[inside].assign(label=rows["patient"][inside].map(shuffled))
            false_claims += adapt_model(start.model, start.name, replace(predicted, rows=wrong), "")[1].gained
        table = pd.DataFrame(results).astype(float).agg(["mean", "min"]).round(3)
        print(f"{size} patients\n{table}\nWith shuffled labels, {false_claims} of {DRAWS} claim a gain.", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from pcgflow.evaluation.predictions import tabulate_predictions


def predictions(count=300, skill=1.5, seed=0, sources=("a", "b")):
    """Predictions of a model whose scores are `skill` standard deviations higher for the ill."""
    labels = np.arange(count) % 3 == 0
    probability = 1 / (1 + np.exp(-(skill * (labels - 0.5) + np.random.default_rng(seed).normal(size=count))))
    return pd.DataFrame(
        {
            "id": [f"r{i}" for i in range(count)],
            "group": [f"g{i // 2}" for i in range(count)],
            "audio_digest": [f"d{i}" for i in range(count)],
            "source": [sources[i // 2 % len(sources)] for i in range(count)],
            "label": labels,
            "probability": probability,
            "predicted": probability >= 0.5,
            "unsure": False,
            "threshold": 0.5,
            "scope": "own",
        }
    )


def made_up(people, seed, skill=3.0, columns=lambda positive, rng: {}):
    """A folder's predictions for people with two recordings each, half of whom are positive."""
    rng, rows = np.random.default_rng(seed), []
    for person in range(people):
        positive, own = person % 2 == 0, rng.normal()
        about = {"label": positive, "columns": columns(positive, rng)}
        about |= dict.fromkeys(["patient", "patient_name", "group"], f"p{person}")
        for take in range(2):
            probability = expit(skill * (positive - 0.5) + own + 0.5 * rng.normal())
            names = dict.fromkeys(["id", "audio_digest"], f"{person}-{take}")
            rows.append(about | names | {"probability": probability})
    table = pd.DataFrame(rows).assign(source="own", site=None, file=Path("gone.wav"), seen=False, is_unknown=False)
    return tabulate_predictions(table, threshold=0.5, quality=0.9)


def people(source, ill, normal, task="abnormal", splits=("train", "train", "val", "test")):
    """Rows of a manifest, two for each person. The corpus is the source's name up to its hyphen."""
    corpus = source.split("-")[0]
    rows = [
        {
            "id": f"{corpus}/{source}-{label}-{person}-{take}",
            "corpus": corpus,
            "source": source,
            "group": f"{source}/{label}-{person}",
            "split": splits[person % len(splits)],
            "poor_quality": False,
            "abnormal": None,
            "murmur": None,
            task: label,
            "audio_digest": f"{source}-{label}-{person}-{take}",
        }
        for label, count in ((True, ill), (False, normal))
        for person in range(count)
        for take in range(2)
    ]
    return pd.DataFrame(rows).astype({"abnormal": "boolean", "murmur": "boolean"})


def manifest_of(*parts):
    return pd.concat(parts, ignore_index=True)

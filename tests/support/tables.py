import numpy as np
import pandas as pd


def answers(count=300, skill=1.5, seed=0, sources=("a", "b")):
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
        }
    )

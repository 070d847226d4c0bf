"""Fitting the screening's quality to the predictions of a trained segmenter."""

from pathlib import Path

import numpy as np
import pandas as pd

from pcgflow.common.progress import progress
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.features.segmentation.network import NetworkSegmenter
from pcgflow.features.segmentation.training import regress
from pcgflow.models.inference.screening import Analysis, Screener

_CALLED_POOR = 0.015
"""The share of the good recordings."""


def fit_screener(segmenter: NetworkSegmenter, manifest: pd.DataFrame, root: Path) -> Screener:
    """Return the quality's regressions, learnt from the publishers' marks outside `test`."""
    rows = manifest[manifest["split"] != "test"]
    sounds = (Analysis(read_audio(root / path).samples, segmenter) for path in progress("screening", rows["path"]))
    evidence = np.array([sound.quality_evidence for sound in sounds])
    is_good = ~rows["poor_quality"].to_numpy(bool)
    slopes, intercepts = np.transpose([regress(part[:, None], is_good) for part in evidence.T])
    fitted = Screener(slopes=slopes.tolist(), intercepts=intercepts.tolist())
    limit = np.quantile(fitted.quality_logit(evidence[is_good]), _CALLED_POOR)
    return Screener(slopes=fitted.slopes, intercepts=(intercepts - limit).round(3).tolist())  # The limit is one half.

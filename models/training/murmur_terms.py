"""Fitting the regressions that describe a systolic murmur to the labels of CirCor's cardiologist."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression

from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.label_tables import USER_COLUMN
from pcgflow.corpora.manifest import task_rows
from pcgflow.features.segmentation.network import NetworkSegmenter
from pcgflow.models.inference.screening import Analysis
from pcgflow.models.measuring.murmur import FORMAT, regression_inputs

TERMS = {
    "higher pitch": ("Systolic murmur pitch", ("Medium", "High"), 0.003),
    "grade III": ("Systolic murmur grading", ("III/VI",), 0.003),
    "holosystolic": ("Systolic murmur timing", ("Holosystolic",), 1.0),
}
"""CirCor's column, the words in it that mean yes, and the inverse of the penalty."""


def described_murmurs(manifest: pd.DataFrame, root: Path, segmenter: NetworkSegmenter) -> pd.DataFrame:
    """Return the recordings with a described systolic murmur, with their median `beat` and a column for each term."""
    rows = task_rows(manifest, "murmur")
    columns = rows.reindex(columns=[USER_COLUMN + column for column, *_ in TERMS.values()]).replace("nan", None)
    rows = rows[rows["label"] & columns.notna().all(axis=1)]
    if rows.empty:
        return rows
    rows = rows.assign(beat=[Analysis(read_audio(root / path).samples, segmenter).median_beat for path in rows["path"]])
    labels = {term: rows[USER_COLUMN + column].isin(words) for term, (column, words, _) in TERMS.items()}
    return rows.assign(**labels)[rows["beat"].notna()]


def fit_regression(term: str, rows: pd.DataFrame) -> np.ndarray:
    """Return the weights of a term's inputs, and then the intercept."""
    inputs = np.array([regression_inputs(beat)[term] for beat in rows["beat"]])
    mean, spread = inputs.mean(axis=0), inputs.std(axis=0) + 1e-6
    fitted = LogisticRegression(C=TERMS[term][2], class_weight="balanced", max_iter=500).fit(
        (inputs - mean) / spread, rows[term]
    )
    weights = fitted.coef_[0] / spread
    return np.append(weights, fitted.intercept_[0] - weights @ mean)


def fit_murmur_terms(rows: pd.DataFrame) -> dict[str, Any]:
    """Return the content of regressions.json, fitted outside the test split."""
    known = rows[rows["split"] != "test"]
    return {"format": FORMAT, "regressions": {term: fit_regression(term, known).round(6).tolist() for term in TERMS}}

"""Training the segmenter on a workspace's reference states, and scoring it on held-out groups."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pcgflow.common.hashing import unit_hash
from pcgflow.common.progress import progress
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.raw import read_states
from pcgflow.features.params import SegmentParams
from pcgflow.features.segmentation.scoring import count_matches, f1
from pcgflow.features.segmentation.segmenter import Segmenter, shipped_segmenter
from pcgflow.features.segmentation.training import fit_segmenter

_TEACHERS = ("physionet2016", "simulated")
"""The first that a workspace has is trained on. CirCor never is, so that it tests on children."""


def train_and_score(root: Path, manifest: pd.DataFrame, params: SegmentParams) -> tuple[Segmenter, dict[str, Any]]:
    """Without reference states to learn from, the segmenter is the shipped one."""
    states = {
        name: spans
        for corpus in set(manifest["corpus"])
        for name, spans in read_states(root / "data/raw" / corpus).items()
    }
    rows = manifest[manifest["id"].isin(states) & ~manifest["poor_quality"]]
    teacher = next((corpus for corpus in _TEACHERS if (rows["corpus"] == corpus).any()), None)
    segmenter = shipped_segmenter()
    if teacher:
        train = rows[(rows["corpus"] == teacher) & (rows["split"] == "train")]
        train = train.sort_values("id", key=lambda ids: ids.map(lambda name: unit_hash(params.seed, name)))
        train = train.groupby("source").head(params.recordings_per_source)
        annotated = [
            (read_audio(root / path).samples, states[name])
            for name, path in zip(train["id"], train["path"], strict=True)
        ]
        segmenter = fit_segmenter(annotated, params.seed, (teacher,))
    held = rows[(rows["corpus"] != teacher) | (rows["split"] == "test")]
    counts = np.array([
        count_matches(states[name], segmenter(read_audio(root / path).samples).spans)
        for name, path in progress("scoring the segmenter", zip(held["id"], held["path"], strict=True), total=len(held))
    ])  # fmt: skip
    scores = {
        name: round(f1(counts[chosen].sum(axis=0)), 4)
        for column in ("corpus", "source")
        for name, chosen in held.groupby(column).indices.items()
    }
    return segmenter, {"segmenter": {"f1": scores, "simulated": teacher == "simulated"}}

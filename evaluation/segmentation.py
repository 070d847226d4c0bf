"""Training the segmenter on a workspace's reference states, and scoring it on held-out groups."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pcgflow.common.forked_map import forked_map
from pcgflow.common.hashing import name_hash, unit_hash
from pcgflow.common.progress import progress
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.raw import read_states
from pcgflow.features.params import SegmentParams
from pcgflow.features.segmentation.methods import shipped_network, shipped_segmenter
from pcgflow.features.segmentation.scoring import count_matches, f1
from pcgflow.features.segmentation.segmenter import Segmenter
from pcgflow.features.segmentation.training import fit_springer

_TRAINING_CORPORA = ("physionet2016", "simulated")
"""The first that a workspace has is trained on. CirCor never is, so that it tests on children."""


def train_and_score(root: Path, manifest: pd.DataFrame, params: SegmentParams) -> tuple[Segmenter, dict[str, Any]]:
    """Return the workspace's segmenter, and its F1 on each held-out corpus and source.

    The network is the shipped one. So is Springer's, without reference states to learn from.
    """
    states: dict[str, np.ndarray] = {}
    for corpus in set(manifest["corpus"]):
        states.update(read_states(root / "data/raw" / corpus))
    rows = manifest[manifest["id"].isin(states) & ~manifest["poor_quality"]]

    if params.method == "network":
        network = shipped_network()
        held_out = rows[~rows["group"].map(name_hash).isin(network.seen_groups)]
        simulated = bool((held_out["corpus"] == "simulated").any())
        return network, {"segmenter": {"f1": _f1_scores(network, root, held_out, states), "simulated": simulated}}

    training_corpus = _training_corpus(rows)
    if training_corpus is None:
        segmenter = shipped_segmenter("springer")
    else:
        train = _training_rows(rows, training_corpus, params)
        annotated = [
            (read_audio(root / path).samples, states[name])
            for name, path in zip(train["id"], train["path"], strict=True)
        ]
        segmenter = fit_springer(annotated, params.seed, (training_corpus,))

    held_out = rows[(rows["corpus"] != training_corpus) | (rows["split"] == "test")]
    scores = _f1_scores(segmenter, root, held_out, states)
    return segmenter, {"segmenter": {"f1": scores, "simulated": training_corpus == "simulated"}}


def _training_corpus(rows: pd.DataFrame) -> str | None:
    for corpus in _TRAINING_CORPORA:
        if (rows["corpus"] == corpus).any():
            return corpus
    return None


def _training_rows(rows: pd.DataFrame, corpus: str, params: SegmentParams) -> pd.DataFrame:
    """Return some training recordings of each source, chosen by a hash of the seed and their id."""
    train = rows[(rows["corpus"] == corpus) & (rows["split"] == "train")]
    shuffled = train.sort_values("id", key=lambda ids: ids.map(lambda name: unit_hash(params.seed, name)))
    return shuffled.groupby("source").head(params.recordings_per_source)


def _f1_scores(segmenter: Segmenter, root: Path, rows: pd.DataFrame, states: dict[str, np.ndarray]) -> dict[str, float]:
    """Return the F1 of each corpus and of each source, from the summed counts of its recordings."""

    def count(row: Any) -> np.ndarray:
        return count_matches(states[row.id], segmenter(read_audio(root / row.path).samples).spans)

    counts = np.array(
        list(progress("scoring the segmenter", forked_map(count, list(rows.itertuples())), total=len(rows)))
    )

    scores = {}
    for column in ("corpus", "source"):
        for name, positions in rows.groupby(column).indices.items():
            scores[name] = round(f1(counts[positions].sum(axis=0)), 4)
    return scores

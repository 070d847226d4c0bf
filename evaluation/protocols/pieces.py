"""Pieces of recordings as rows of their own.

Dividing such rows leaks: pieces of one recording land in training and in test. It serves only to measure how much
that flatters a model.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from pcgflow.features.store import read_store, write_shard
from pcgflow.models.params import Plan


def cut_into_pieces(rows: pd.DataFrame, seconds: float) -> pd.DataFrame:
    """Return a row for each whole piece, with its `recording` and `start_s`. A shorter recording is one piece."""
    counts = np.maximum(rows["seconds"] // seconds, 1).astype(int)
    pieces = rows.loc[rows.index.repeat(counts)].reset_index(drop=True)
    number = pieces.groupby("id").cumcount()
    return pieces.assign(
        id=pieces["id"] + "#" + number.astype(str), recording=pieces["id"], start_s=number * seconds, seconds=seconds
    )


def write_piece_stores(plan: Plan, pieces: pd.DataFrame, features: Path, folder: Path) -> None:
    """Write the plan's stores into `folder` with a row for each piece, cut from those under `features`."""
    for name, front_end in plan.stores:
        stored = read_store(features / name, pieces["recording"].tolist())
        frames = []
        for first, count, piece in zip(stored.starts, stored.counts, pieces.itertuples(), strict=True):
            size, _ = front_end.shape(piece.seconds)
            # The stores lack a recording's digital silence, so its last piece may have to start earlier.
            start = min(round(piece.start_s * front_end.frame_hz), max(count - size, 0))
            frames.append(stored.data[first + start : first + min(start + size, count)])
        write_shard(folder / name / "pieces.parquet", pieces["id"].tolist(), frames, front_end.model_dump())

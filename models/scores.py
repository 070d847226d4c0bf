"""A model's scores on held-out recordings, as a table and as a file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from pcgflow.corpora.tables import read_frame, write_frame

FORMAT = 1
_PER_RECORDING = ("probability", "mean", "vote", "sureness")
_SCHEMA = pa.schema(
    {"id": pa.string(), **dict.fromkeys(_PER_RECORDING, pa.float64()), "chunks": pa.list_(pa.float64())}
)


@dataclass(frozen=True)
class Scores:
    """Per recording. `chunks` holds the probabilities of its examples."""

    probability: np.ndarray
    mean: np.ndarray
    vote: np.ndarray
    sureness: np.ndarray
    chunks: list[np.ndarray]

    def table(self, ids: pd.Series) -> pd.DataFrame:
        return pd.DataFrame(
            {"id": ids.to_numpy(), **{name: getattr(self, name) for name in (*_PER_RECORDING, "chunks")}}
        )


def write_scores(path: Path, table: pd.DataFrame, **about: float) -> None:
    write_frame(path, table, _SCHEMA, {"format": FORMAT, **about})


def read_scores(path: Path) -> pd.DataFrame:
    return read_frame(path, FORMAT)

"""A model's scores on held-out recordings, as a table and as a file."""

from pathlib import Path

import pandas as pd
import pyarrow as pa

from pcgflow.common.tables import read_frame, write_frame
from pcgflow.models.inference.combining import Scores

FORMAT = 1
_PER_RECORDING = ("probability", "mean", "vote", "sureness")
_SCHEMA = pa.schema(
    {"id": pa.string(), **dict.fromkeys(_PER_RECORDING, pa.float64()), "chunks": pa.list_(pa.float64())}
)


def scores_table(scores: Scores, ids: pd.Series) -> pd.DataFrame:
    return pd.DataFrame({"id": ids.to_numpy(), **vars(scores)})


def write_scores(path: Path, table: pd.DataFrame, **about: float) -> None:
    write_frame(path, table, _SCHEMA, {"format": FORMAT, **about})


def read_scores(path: Path) -> pd.DataFrame:
    return read_frame(path, FORMAT)

"""A model's scores on held-out recordings, as a table and as a file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from pcgflow.common.tables import read_frame, write_frame
from pcgflow.models.inference.combining import Scores

FORMAT = 2
"""Format 1 lacks `seeds` and `without_site`, which only the folds of a model with heads for chest sites fill."""
_PER_RECORDING = ("probability", "mean", "vote", "sureness", "without_site")
_STORED_AS = {"confidence": "sureness"}
_SCHEMA = pa.schema(
    {"id": pa.string()}
    | dict.fromkeys(_PER_RECORDING, pa.float64())
    | dict.fromkeys(("chunks", "seeds"), pa.list_(pa.float64()))
)


def scores_table(scores: Scores, ids: pd.Series, of_seeds: Sequence[Scores] = ()) -> pd.DataFrame:
    """Return a row for each recording: its id, its scores, its chunks', and the probability from each seed alone."""
    seeds = np.column_stack([each.probability for each in of_seeds or [scores]])
    return pd.DataFrame({"id": ids.to_numpy(), **vars(scores), "seeds": list(seeds)})


def write_scores(path: Path, table: pd.DataFrame, **about: float) -> None:
    """Write a table of scores as Parquet, with the metrics in `about` as the file's metadata."""
    write_frame(path, table.rename(columns=_STORED_AS), _SCHEMA, {"format": FORMAT, **about})


def read_scores(path: Path) -> pd.DataFrame:
    """Return the table that `write_scores` wrote."""
    return read_frame(path, FORMAT).rename(columns={stored: name for name, stored in _STORED_AS.items()})

"""CSV that is safe to open in a spreadsheet. It needs no pyarrow, which the light install lacks."""

from pathlib import Path

import pandas as pd

from pcgflow.common.files import replacing
from pcgflow.common.text import spreadsheet_text


def write_csv(target: Path, frame: pd.DataFrame, exact: bool = False) -> None:
    """Write `frame` as CSV in which a spreadsheet runs no cell as a formula. Numbers get six digits, unless `exact`."""
    safe = frame.copy()
    for name in frame.columns:
        if not pd.api.types.is_numeric_dtype(frame[name]):
            safe[name] = frame[name].map(lambda cell: spreadsheet_text(cell) if isinstance(cell, str) else cell)
    safe.columns = [spreadsheet_text(str(name)) for name in safe.columns]
    with replacing(target) as draft:
        safe.to_csv(draft, index=False, float_format=None if exact else "%.6g", lineterminator="\n")

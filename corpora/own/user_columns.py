"""A label table's other columns, such as age or device, beside pcgflow's own."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import pandas as pd

_NO_VALUE = ("", "-", "?", "na", "n/a", "#n/a", "nan", "null")


def with_user_columns(table: pd.DataFrame, cells: Sequence[Mapping[str, str]], **last: Any) -> pd.DataFrame:
    """Return `table` with each row's `cells`, and then the columns `last`. A name that is taken gets `table_` in front.

    A column of plain numbers becomes numeric. One with leading zeros or long numbers, as IDs have, stays text.
    """
    table = table.copy()
    for name, column in pd.DataFrame(list(cells), table.index).items():
        column = column.mask(column.fillna("").astype(str).str.casefold().isin(_NO_VALUE))
        if not column.astype("string").str.match(r"0\d|\d{8,}$").any():
            with suppress(ValueError, TypeError, AttributeError):
                column = pd.to_numeric(column.str.replace(r"^(-?\d+),(\d\d?)$", r"\1.\2", regex=True))
        while name in table or name in last:
            name = f"table_{name}"
        table[name] = column
    return table.assign(**last)

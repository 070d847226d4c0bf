"""A label table's other columns, such as age or device, beside pcgflow's own."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import pandas as pd


def with_user_columns(table: pd.DataFrame, cells: Sequence[Mapping[str, str]]) -> pd.DataFrame:
    """Return `table` with each row's `cells`. A name that it has already gets `table_` in front.

    A column of plain numbers becomes numeric. One with leading zeros, as IDs have, stays text.
    """
    table = table.copy()
    for name, column in pd.DataFrame(list(cells), table.index).items():
        column = column.mask(column == "")
        if not column.astype("string").str.match(r"0\d").any():
            with suppress(ValueError, TypeError):
                column = pd.to_numeric(column)
        while name in table:
            name = f"table_{name}"
        table[name] = column
    return table

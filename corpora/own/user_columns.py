"""A label table's other columns, such as age or device, beside pcgflow's own."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import pandas as pd

from pcgflow.corpora.own.words import NO_VALUE, SPREADSHEET_ERROR

_NO_VALUE = {*NO_VALUE} - {"none", "unknown"}
"""Those two are answers in a column such as a diagnosis."""
_NUMBER_FORMS = {
    r"-?\d+,(\d{1,2}|\d{4,})|-?0,\d+": {",": "."},
    r"-?\d{1,3}(,\d{3})+\.\d+|-?\d{1,3}(,\d{3}){2,}": {",": ""},
    r"-?\d{1,3}([. ']\d{3})+,\d+": {",": ".", ".": "", " ": "", "'": ""},
}
"""How numbers are written, each with what makes it plain. Neither reading of 1,234 is certain, so that stays text."""


def _without_separators(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
    signs = next((signs for form, signs in _NUMBER_FORMS.items() if re.fullmatch(form, cell)), {})
    return "".join(signs.get(sign, sign) for sign in cell)


def with_user_columns(table: pd.DataFrame, cells: Sequence[Mapping[str, str]], **last: Any) -> pd.DataFrame:
    """Return `table` with each row's `cells`, and then the columns `last`. A name that is taken gets `table_` in front.

    A column of plain numbers becomes numeric. One with leading zeros or long numbers, as IDs have, stays text.
    """
    table = table.copy()
    for name, column in pd.DataFrame(list(cells), table.index).items():
        text = column.fillna("").astype(str).str
        column = column.mask(text.casefold().isin(_NO_VALUE) | text.fullmatch(SPREADSHEET_ERROR))
        if not column.astype("string").str.match(r"0\d|\d{8,}$").any():
            with suppress(ValueError, TypeError):
                column = pd.to_numeric(column.map(_without_separators, na_action="ignore"))
        while name in table or name in last:
            name = f"table_{name}"
        table[name] = column
    return table.assign(**last)

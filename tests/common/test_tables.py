import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pcgflow.common.csv_files import write_csv
from pcgflow.common.errors import PcgflowError
from pcgflow.common.tables import read_about, read_frame, write_frame

SCHEMA = pa.schema({"id": pa.string(), "checked": pa.bool_()})


@pytest.mark.parametrize("values", [[True, None, False], [True, False], [None], []], ids=str)
def test_a_nullable_column_has_one_type_whatever_it_holds(tmp_path, values):
    frame = pd.DataFrame({"id": ["a"] * len(values), "checked": values})
    write_frame(tmp_path / "table", frame, SCHEMA, {"format": 1}, nullable_booleans=["checked"])
    found = read_frame(tmp_path / "table", 1)
    assert pq.read_schema(tmp_path / "table").field("checked").type == pa.bool_()
    pd.testing.assert_series_equal(
        found["checked"].astype("boolean"), pd.Series(values, dtype="boolean", name="checked")
    )


def test_a_table_carries_its_parameters_and_a_later_format_is_refused(tmp_path):
    write_frame(tmp_path / "table", pd.DataFrame(), SCHEMA, {"format": 2, "seed": 7})
    assert read_about(tmp_path / "table", 2) == {"format": 2, "seed": 7}
    with pytest.raises(PcgflowError, match="format version 2"):
        read_frame(tmp_path / "table", 1)


def test_a_missing_or_damaged_table_is_named(tmp_path):
    with pytest.raises(PcgflowError, match="table is missing"):
        read_frame(tmp_path / "table", 1)
    (tmp_path / "table").write_text("not Parquet")
    with pytest.raises(PcgflowError, match="table is damaged"):
        read_frame(tmp_path / "table", 1)


def test_csv_defuses_formulas_and_leaves_negative_numbers(tmp_path):
    write_csv(tmp_path / "table.csv", pd.DataFrame({"name": ["=1+1", "plain"], "score": [-0.5, 2.0]}))
    assert (tmp_path / "table.csv").read_text() == "name,score\n'=1+1,-0.5\nplain,2\n"

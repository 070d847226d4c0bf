from pathlib import Path

import pytest

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import check_format, replacing, write_json, write_text


def test_a_failed_write_keeps_the_old_file_and_leaves_no_draft(tmp_path):
    target = tmp_path / "notes.txt"
    write_text(target, "old")
    with pytest.raises(RuntimeError, match="interrupted"), replacing(target) as draft:
        draft.write_text("half of the new")
        raise RuntimeError("interrupted")
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


def test_a_folder_is_replaced_whole(tmp_path):
    target = tmp_path / "model"
    write_text(target / "old.txt", "old")
    with replacing(target) as draft:
        write_text(draft / "new.txt", "new")
    assert [file.name for file in target.iterdir()] == ["new.txt"]
    assert list(tmp_path.iterdir()) == [target]


def test_a_folder_stays_when_its_successor_cannot_take_its_place(tmp_path, monkeypatch):
    target, rename = tmp_path / "model", Path.replace
    write_text(target / "old.txt", "old")

    def fails_for_the_draft(source, destination):
        if source.name == ".model.partial":
            raise OSError("interrupted")
        return rename(source, destination)

    monkeypatch.setattr(Path, "replace", fails_for_the_draft)
    monkeypatch.setattr("pcgflow.common.files._swapped", lambda *_: False)  # As outside Linux.
    with pytest.raises(OSError, match="interrupted"), replacing(target) as draft:
        draft.mkdir()
    assert (target / "old.txt").read_text() == "old"


def test_nan_is_not_written_as_json(tmp_path):
    with pytest.raises(ValueError, match="not JSON compliant"):
        write_json(tmp_path / "metrics.json", {"auc": float("nan")})
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(("found", "message"), [(3, "upgrade pcgflow"), (None, "no format version")])
def test_a_later_or_missing_format_is_refused(found, message):
    with pytest.raises(PcgflowError, match=message):
        check_format(found, 2, "The model")

"""Files in a folder that used to be passed over, or read as something that they are not."""

import numpy as np
import pytest
from scipy.io import savemat

from pcgflow.common.errors import AudioError
from pcgflow.corpora.audio.decoding import find_audio, read_audio
from pcgflow.corpora.simulated.hearts import simulate

HEART = simulate(3)[0]
TIMES = np.arange(len(HEART)) / 2000


@pytest.mark.parametrize(
    "variables",
    [
        {"t": TIMES, "y": HEART, "Fs": 2000},
        {"a": TIMES, "b": HEART, "fs": 2000},
        {"recording": {"data": HEART, "fs": 2000, "name": "x"}},
        {"pcg_labels": (TIMES * 4 % 4).astype(int), "pcg_signal": HEART, "fs": 2000},
    ],
)
def test_the_signal_of_a_matlab_file_is_found(tmp_path, variables):
    savemat(tmp_path / "a.mat", variables)
    (file,) = find_audio(tmp_path)
    assert np.allclose(read_audio(file).samples, HEART)


def test_a_matlab_file_that_cannot_be_read_is_listed_for_its_error(tmp_path):
    (tmp_path / "a.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + bytes(500))
    with pytest.raises(AudioError, match=r"7\.3"):
        read_audio(*find_audio(tmp_path))


def test_a_wfdb_record_takes_its_audio_channel(tmp_path):
    values = np.column_stack([0 * HEART, HEART * 2**15]).astype("<i2")
    values.tofile(tmp_path / "a.dat")
    signals = "".join(f"a.dat 16 1 16 0 0 0 0 {name}\n" for name in ("ECG", "Audio"))
    (tmp_path / "a.hea").write_text(f"a 2 2000 {len(HEART)}\n{signals}")
    assert np.array_equal(read_audio(*find_audio(tmp_path)).samples, values[:, 1] / 2**15)


def test_a_git_lfs_pointer_is_named():
    with pytest.raises(AudioError, match="git lfs pull"):
        read_audio(b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n")


def test_a_voice_memo_is_listed_and_an_unknown_file_is_named(tmp_path, caplog):
    for name in ("a.qta", "b.xyz", "notes.txt"):
        (tmp_path / name).write_text("?")
    assert [file.name for file in find_audio(tmp_path)] == ["a.qta"]
    assert "b.xyz" in caplog.text and "notes" not in caplog.text

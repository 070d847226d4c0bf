import numpy as np
import pytest
import scipy.io

from pcgflow.common.errors import AudioError
from pcgflow.corpora.audio.decoding import find_audio, read_audio
from pcgflow.corpora.raw import ingest, read_listing
from pcgflow.corpora.recording import Recording
from support.sounds import write_heart

PCG = np.round(2000 * np.sin(np.arange(4000) / 7)).astype(np.int32)
ECG = np.arange(4000, dtype=np.int32) % 500 - 250


def packed(frames, code):
    values = frames.ravel()
    if code == 212:
        first, second = values[::2] & 0xFFF, values[1::2] & 0xFFF
        return np.stack([first, first >> 8 | second >> 8 << 4, second], axis=1).astype("u1").tobytes()
    if code == 24:
        return values.astype("<i4").view("u1").reshape(-1, 4)[:, :3].tobytes()
    return (values + 2**15 * (code == 160)).astype({16: "<i2", 32: "<i4", 61: ">i2", 160: "<u2"}[code]).tobytes()


def write_record(folder, code=16, names=("ECG", "PCG"), file="r.dat", form=None):
    lines = [f"{file} {form or code} 200(0)/mV 12 0 0 0 0 {name}" for name in names]
    (folder / "r.hea").write_text("\r\n".join(["# A comment", f"r {len(names)} 2000/1000 4000", *lines]))
    (folder / "r.dat").write_bytes(packed(np.stack([ECG, PCG], axis=1), code))
    return folder / "r.hea"


def is_the_pcg(audio):
    return np.allclose(audio.samples / audio.samples.max(), PCG / 2000, atol=1e-6)


@pytest.mark.parametrize("code", [16, 24, 32, 61, 160, 212])
def test_the_pcg_channel_of_a_wfdb_record(tmp_path, code):
    assert is_the_pcg(read_audio(write_record(tmp_path, code)))
    assert is_the_pcg(read_audio(tmp_path / "r.dat"))


def test_a_record_in_a_matlab_file_is_listed_once_and_imported_whole(tmp_path):
    header = write_record(tmp_path, file="r.mat", form="16+24", names=("II", "Heart sound"))
    scipy.io.savemat(tmp_path / "r.mat", {"val": np.stack([ECG, PCG]).astype(np.int16)}, format="4")
    assert find_audio(tmp_path) == [header]
    assert is_the_pcg(read_audio(tmp_path / "r.mat"))
    ingest("own", [Recording("r", header, "own", None, {"abnormal": True})], tmp_path / "raw")
    row = read_listing(tmp_path / "raw").iloc[0]
    assert read_audio(tmp_path / "raw" / row["file"]).digest == row["audio_digest"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"names": ("I", "II")}, r"none of its signals \(I; II\)"),
        ({"names": ("ECG",)}, "none of its signals"),
        ({"file": "../r.dat"}, "is not beside it"),
        ({"form": "310"}, "format 310 is not read"),
        ({"form": "16+12000"}, "truncated"),
    ],
)
def test_a_record_that_cannot_be_read_says_why(tmp_path, changes, cause):
    with pytest.raises(AudioError, match=cause):
        read_audio(write_record(tmp_path, **changes))


def test_matlab_files_need_a_signal_and_its_rate(tmp_path):
    contents = {
        "one": {"x": PCG[:, None], "Fs": 2000},
        "two": {"ecg": ECG, "PCG_data": PCG / 1, "sampling_rate": 2000.0},
        "no rate": {"x": PCG},
        "unclear": {"x": PCG, "y": ECG, "fs": 2000},
    }
    for name, content in contents.items():
        scipy.io.savemat(tmp_path / f"{name}.mat", content, do_compression=True)
    wav = write_heart(write_record(tmp_path).with_suffix(".wav"))
    assert find_audio(tmp_path) == sorted([wav, *(tmp_path / f"{name}.mat" for name in contents)])
    assert all(is_the_pcg(read_audio(tmp_path / name)) for name in ("one.mat", "two.mat"))
    for name, cause in {"no rate": "its rate in a variable", "unclear": "is called PCG"}.items():
        with pytest.raises(AudioError, match=cause):
            read_audio(tmp_path / f"{name}.mat")

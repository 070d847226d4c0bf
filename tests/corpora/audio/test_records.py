import struct

import numpy as np
import pytest
import scipy.io
import soundfile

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
    if code == 80:
        return (values + 2**7).astype("u1").tobytes()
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
        ({"file": "../r.dat"}, "not a WFDB header|not beside it"),
        ({"names": ("PCG left", "PCG right")}, "several heart sounds"),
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


def write_frames(folder, signals, frames, rate_hz):
    """`signals` are each one's format, unit and name."""
    lines = [f"r.dat {form} 200/{unit} 16 0 0 0 0 {name}" for form, unit, name in signals]
    (folder / "r.hea").write_text("\n".join([f"r {len(signals)} {rate_hz} {len(frames)}", *lines]))
    (folder / "r.dat").write_bytes(packed(frames, 16))
    return folder / "r.hea"


def test_signals_with_several_samples_a_frame(tmp_path):
    frames = np.column_stack([PCG, ECG, ECG])
    assert is_the_pcg(read_audio(write_frames(tmp_path, [("16", "mV", "PCG"), ("16x2", "mV", "ECG")], frames, 2000)))
    frames = np.column_stack([ECG[:1000], PCG.reshape(-1, 4)])
    assert is_the_pcg(read_audio(write_frames(tmp_path, [("16", "mV", "ECG"), ("16x4", "mV", "PCG")], frames, 500)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("form", "bits"),
    [("16", 16), ("16:3", 16), ("24", 24), ("32", 32), ("61", 16), ("80", 8), ("160", 16), ("212", 12), ("516", 16)],
)
def test_a_clipped_record_has_the_samples_of_the_same_wav(tmp_path, form, bits):
    top = 2 ** (bits - 1)
    clipped = np.clip(PCG / 1000 * top, -top, top - 1).astype(np.int64)
    at_32_bits = (clipped << 32 - bits).astype(np.int32)
    soundfile.write(tmp_path / "same.wav", at_32_bits, 2000, "PCM_32")
    if form == "516":
        soundfile.write(tmp_path / "r.dat", at_32_bits, 96000, "PCM_16", format="FLAC")
    else:
        (tmp_path / "r.dat").write_bytes(packed(clipped, int(form.partition(":")[0])))
    (tmp_path / "r.hea").write_text(f"r 1 2000 4000\nr.dat {form} 0.37(5)/mV {bits} 0 0 0 0 PCG\n")
    audio = read_audio(tmp_path / "r.hea")
    assert (audio.samples.min(), audio.notes) == (-1, ())
    assert audio.digest == read_audio(tmp_path / "same.wav").digest


def test_a_flac_record_has_the_headers_rate(tmp_path):
    header = write_frames(tmp_path, [("516", "mV", "PCG")], PCG, 2000)
    soundfile.write(tmp_path / "r.dat", PCG.astype(np.int16), 96000, "PCM_16", format="FLAC")
    assert find_audio(tmp_path) == [header]
    assert is_the_pcg(read_audio(header)) and is_the_pcg(read_audio(tmp_path / "r.dat"))


def test_a_cut_record_and_a_second_microphone_get_a_note(tmp_path):
    header = write_record(tmp_path, names=("PCG2", "PCG"))
    (tmp_path / "r.dat").write_bytes((tmp_path / "r.dat").read_bytes()[:12001])
    notes = ("the file is cut: it holds 3,000 of 4,000 samples", "its signal PCG was read, and not PCG2")
    assert read_audio(header).notes == notes


@pytest.mark.parametrize(("unit", "name"), [("g", "chest"), ("mV", "az"), ("mV", "SCG_z"), ("mmHg", "line")])
def test_motion_and_pressure_are_passed_over_like_an_ecg(tmp_path, caplog, unit, name):
    header = write_frames(tmp_path, [("16", unit, name)], PCG, 1000)
    assert find_audio(tmp_path) == [] and "r.hea" in caplog.text
    with pytest.raises(AudioError, match="none of its signals"):
        read_audio(header)


def test_a_matlab_file_that_also_holds_a_string(tmp_path):
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def matrix(kind, name, count, values):
        parts = [element(6, struct.pack("<II", kind, 0)), element(5, struct.pack("<ii", count, 1)), element(1, name)]
        return element(14, b"".join(parts) + values)

    names = b"".join(element(1, text) for text in (b"site", b"MCOS", b"string"))
    string = element(14, element(6, struct.pack("<II", 17, 0)) + names + matrix(13, b"", 6, element(6, bytes(24))))
    scipy.io.savemat(tmp_path / "r.mat", {"x": PCG, "fs": 2000})
    with (tmp_path / "r.mat").open("ab") as file:
        file.write(string + matrix(9, b"", 256, element(2, bytes(range(256)))))
    assert is_the_pcg(read_audio(tmp_path / "r.mat"))

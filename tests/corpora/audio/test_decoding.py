import struct

import av
import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import given
from hypothesis import strategies as st

from pcgflow.common.errors import AudioError
from pcgflow.corpora.audio.decoding import find_audio, from_array, read_audio
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.simulated.hearts import Heart, simulate
from support.sounds import write_heart

SOUND = simulate(4, Heart(murmur="systolic"))[0]


def likeness(decoded):
    """The best correlation with the original at any delay, since codecs add some."""
    decoded = decoded.samples - decoded.samples.mean()
    return np.abs(np.correlate(decoded, SOUND, "full")).max() / np.linalg.norm(decoded) / np.linalg.norm(SOUND)


@pytest.mark.parametrize(
    ("container", "subtype", "rate"),
    [
        ("WAV", "PCM_U8", 8000), ("WAV", "PCM_16", 2000), ("WAV", "PCM_24", 192_000), ("WAV", "PCM_32", 4000),
        ("WAV", "FLOAT", 44_100), ("WAV", "ULAW", 8000), ("WAVEX", "PCM_24", 48_000), ("FLAC", "PCM_16", 11_025),
        ("AIFF", "PCM_16", 22_050), ("OGG", "VORBIS", 16_000), ("OGG", "OPUS", 48_000), ("MP3", None, 44_100),
    ],
)  # fmt: skip
def test_formats_decode_to_the_same_sound_whatever_their_name(tmp_path, container, subtype, rate):
    file = tmp_path / "心音 é.XYZ"
    soundfile.write(file, soxr.resample(SOUND, RATE_HZ, rate), rate, subtype, format=container)
    assert likeness(read_audio(file)) > 0.97
    assert np.array_equal(read_audio(file).samples, read_audio(file.read_bytes()).samples)


@pytest.mark.parametrize(("container", "codec"), [("ipod", "aac"), ("3gp", "aac"), ("webm", "libopus")])
def test_phone_formats_decode_without_a_system_ffmpeg(tmp_path, container, codec):
    with av.open(tmp_path / "memo.wav", "w", format=container) as box:
        stream = box.add_stream(codec, rate=48_000, layout="mono")
        frame = av.AudioFrame.from_ndarray(soxr.resample(SOUND, RATE_HZ, 48_000)[None], "flt", "mono")
        frame.rate = 48_000
        box.mux([*stream.encode(frame), *stream.encode(None)])
    assert likeness(read_audio(tmp_path / "memo.wav")) > 0.97


@pytest.mark.parametrize("gains", [(1, 1), (0, 1), (1, -1), (-0.5, 1)])
def test_a_silent_or_inverted_channel_does_not_cancel_the_sound(gains):
    assert likeness(from_array(np.outer(SOUND, gains), RATE_HZ)) > 0.999
    assert likeness(from_array(np.outer(gains, SOUND), RATE_HZ)) > 0.999


@pytest.mark.parametrize("stated", [0, 0xFFFFFFFF])
def test_wav_of_a_streaming_recorder_is_read_whole(tmp_path, stated):
    content = bytearray(write_heart(tmp_path / "a.wav").read_bytes())
    content[4:8] = content[40:44] = struct.pack("<I", stated)
    assert np.array_equal(read_audio(bytes(content)).samples, read_audio(tmp_path / "a.wav").samples)


def test_bad_files_name_their_cause(tmp_path):
    whole = write_heart(tmp_path / "a.wav").read_bytes()
    soundfile.write(tmp_path / "nan.wav", np.append(SOUND, [np.nan] * 200), RATE_HZ, "FLOAT")
    soundfile.write(tmp_path / "none.wav", SOUND[:0], RATE_HZ)
    cases = {
        b"": "empty",
        whole[:5000]: "truncated",
        b"name,label\n" * 99: "not an audio file",
        b"ffconcat version 1.0\nfile a.wav\n": "not an audio file",
        tmp_path / "nan.wav": "NaN",
        tmp_path / "none.wav": "no samples",
        tmp_path / "absent.wav": "no such file",
        tmp_path: "not a regular file",
    }
    for source, cause in cases.items():
        with pytest.raises(AudioError, match=cause):
            read_audio(source)


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(0, 255)), min_size=1, max_size=4))
def test_a_damaged_header_gives_sound_or_an_audio_error(tmp_path_factory, damage):
    content = bytearray(write_heart(tmp_path_factory.getbasetemp() / "header.wav", seconds=1).read_bytes())
    for place, value in damage:
        content[place] = value
    try:
        assert np.isfinite(read_audio(bytes(content)).samples).all()
    except AudioError as error:
        assert str(error)


def test_folders_skip_litter_and_find_audio_under_any_extension(tmp_path):
    for name in ("a.WAV", "sub/b.bin", "._a.wav", "__MACOSX/c.wav", ".hidden/d.wav"):
        write_heart(tmp_path / name, seconds=1)
    for name in (".DS_Store", "notes.txt"):
        (tmp_path / name).write_text("text")
    assert find_audio(tmp_path) == [tmp_path / "a.WAV", tmp_path / "sub/b.bin"]

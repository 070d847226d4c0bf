"""Files as recorders leave them."""

import io
import struct

import av
import numpy as np
import pytest
import soundfile
import soxr

import pcgflow
from pcgflow.common.errors import AudioError
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.simulated.hearts import Heart, simulate

SOUND = simulate(6, Heart(murmur="systolic"))[0]
LIST = b"LIST" + struct.pack("<I", 2000) + b"INFO" + b"\x7f" * 1996
COMPRESSED = {"mp3": "libmp3lame", "adts": "aac", "ogg": "libopus", "webm": "libopus", "flac": "flac", "mp4": "aac"}


def written(samples=SOUND, form="WAV", subtype="PCM_16", rate=RATE_HZ):
    soundfile.write(content := io.BytesIO(), samples, rate, subtype, format=form)
    return content.getvalue()


def encoded(container, folder, rate=16_000):
    options = {"movflags": "faststart"} if container == "mp4" else {}
    with av.open(folder / "encoded", "w", format=container, options=options) as box:
        stream = box.add_stream(COMPRESSED[container], rate=rate, layout="mono")
        frame = av.AudioFrame.from_ndarray(soxr.resample(SOUND, RATE_HZ, rate)[None], "flt", "mono")
        frame.rate, frame.pts = rate, 0
        box.mux([*stream.encode(frame), *stream.encode(None)])
    return (folder / "encoded").read_bytes()


def test_tags_in_a_legacy_code_page(tmp_path):
    content = encoded("mp3", tmp_path)
    assert b"Lavf" in content[:100]
    assert read_audio(content.replace(b"Lavf", b"\xe9\xff\xe8\xfc", 1)).digest == read_audio(content).digest


def understated(content):
    return content[:4] + struct.pack("<I", 1060) + content[8:40] + struct.pack("<I", 1024) + content[44:]


@pytest.mark.parametrize("behind", [b"", LIST], ids=["nothing", "a chunk"])
def test_a_header_that_understates_the_length(behind):
    audio = read_audio(understated(written()) + behind)
    assert np.array_equal(audio.samples, read_audio(written()).samples)
    assert "understates" in audio.notes[0]


@pytest.mark.parametrize("behind", [LIST, bytes(9000), b"ID3" + b"x" * 9000, b"\x81" * 9 + bytes(range(99)), written()])
def test_what_lies_behind_a_true_length_is_no_audio(behind):
    audio = read_audio(written() + behind)
    assert (audio.seconds, audio.notes) == (6, ())


@pytest.mark.parametrize("form", ["WAV", "AIFF"])
def test_a_lost_last_block(form):
    audio = read_audio(written(form=form)[:-513])
    assert np.array_equal(audio.samples, read_audio(written()).samples[:-257])
    assert "last 2% is missing" in audio.notes[0]


def test_a_few_nan_are_bridged():
    spoilt = SOUND.copy()
    spoilt[[0, 5000]] = np.nan, np.inf
    audio = read_audio(written(spoilt, subtype="FLOAT"))
    assert np.abs(audio.samples - SOUND).max() < 0.1
    assert audio.notes[0].startswith("2 of its samples")


@pytest.mark.parametrize("container", COMPRESSED)
def test_a_cut_end_or_a_bad_packet_costs_only_that_part(tmp_path, container):
    whole = encoded(container, tmp_path)
    assert read_audio(whole).notes == ()
    cut = read_audio(whole[: len(whole) * 4 // 5])
    assert 3.5 < cut.seconds < 5.5
    assert cut.notes
    middle, noise = len(whole) // 2, np.random.default_rng(0).bytes(len(whole))
    assert read_audio(whole[:middle] + noise[:600] + whole[middle + 600 :]).seconds > 4  # WebM loses a cluster.
    if container != "ogg":  # It states no length, so this is a short recording with a note.
        with pytest.raises(AudioError):
            read_audio(whole[: len(whole) // 5] + noise[len(whole) // 5 :])


def test_mp3_with_zeros_at_its_end_or_joined_to_another(tmp_path):
    whole = encoded("mp3", tmp_path)
    assert read_audio(whole + bytes(50_000)).seconds == pytest.approx(6, abs=0.2)
    for second in (whole, encoded("mp3", tmp_path, 22_050)):
        assert read_audio(whole + second).seconds == pytest.approx(12, abs=0.4)


def test_a_mended_file_gets_the_whole_ones_answer_and_a_note(tmp_path):
    (tmp_path / "a.wav").write_bytes(understated(written()))
    row = pcgflow.predict(tmp_path / "a.wav", task="murmur")
    assert (row.label, row.heart_rate_bpm) == ("murmur", pytest.approx(72, abs=1))
    assert "understates" in row.note
    assert "understates" in pcgflow.segment(tmp_path / "a.wav").note


def test_a_fetal_monitors_rate_is_segmented_and_gets_no_verdict():
    samples = soxr.resample(simulate(8, Heart(rate_bpm=140))[0], RATE_HZ, 333)
    assert pcgflow.segment(samples, 333).heart_rate_bpm == pytest.approx(140, abs=2)
    row = pcgflow.predict(samples, 333)
    assert (row.label, row.probability) == ("unsure", None)
    assert "the band of murmurs is missing" in row.note

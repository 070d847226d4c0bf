"""One recording in the many forms that people bring it in, through the shipped models."""

import struct

import av
import numpy as np
import pytest
import soundfile
import soxr

import pcgflow
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.simulated.hearts import Heart, simulate

HEARTS = {"normal": Heart(), "murmur": Heart(rate_bpm=85, murmur="systolic")}


def sound_file(container, subtype, rate, change=lambda samples: samples):
    def write(path, samples):
        soundfile.write(path, change(soxr.resample(samples, RATE_HZ, rate)), rate, subtype, format=container)

    return write


def phone_file(container, codec, rate):
    def write(path, samples):
        with av.open(path, "w", format=container) as box:
            stream = box.add_stream(codec, rate=rate, layout="mono")
            frame = av.AudioFrame.from_ndarray(soxr.resample(samples, RATE_HZ, rate)[None], "flt", "mono")
            frame.rate = rate
            box.mux([*stream.encode(frame), *stream.encode(None)])

    return write


def changed(change):
    return sound_file("WAV", "PCM_16", 8000, change)


def unfinished_wav(path, samples):
    soundfile.write(path, samples, RATE_HZ, "PCM_16", format="WAV")
    content = bytearray(path.read_bytes())
    content[4:8] = content[40:44] = struct.pack("<I", 0)
    path.write_bytes(content)


LOSSLESS = {
    "24 bits at 192 kHz": sound_file("WAV", "PCM_24", 192_000),
    "32 bits": sound_file("WAV", "PCM_32", 4000),
    "float": sound_file("WAV", "FLOAT", 44_100),
    "mu-law": sound_file("WAV", "ULAW", 8000),
    "extensible": sound_file("WAVEX", "PCM_24", 48_000),
    "FLAC": sound_file("FLAC", "PCM_16", 11_025),
    "AIFF": sound_file("AIFF", "PCM_16", 22_050),
    "stereo": changed(lambda samples: np.outer(samples, [1, 1])),
    "a silent channel": changed(lambda samples: np.outer(samples, [0, 1])),
    "an inverted channel": changed(lambda samples: np.outer(samples, [1, -1])),
    "quiet": changed(lambda samples: samples / 100),
    "a DC offset": changed(lambda samples: samples + 0.3),
    "leading silence": changed(lambda samples: np.pad(samples, (24_321, 0))),
    "trailing silence": changed(lambda samples: np.pad(samples, (0, 80_000))),
    "a length field of zero": unfinished_wav,
}
LOSSY = {
    "8 bits": sound_file("WAV", "PCM_U8", 8000),
    "OGG": sound_file("OGG", "VORBIS", 16_000),
    "Opus": sound_file("OGG", "OPUS", 48_000),
    "MP3": sound_file("MP3", None, 44_100),
    "M4A": phone_file("ipod", "aac", 44_100),
    "3GP": phone_file("3gp", "aac", 16_000),
    "WebM": phone_file("webm", "libopus", 48_000),
}


@pytest.mark.parametrize("form", [*LOSSLESS, *LOSSY])
@pytest.mark.parametrize("heart", HEARTS)
def test_the_same_recording_gives_the_same_answer(tmp_path, heart, form):
    samples, file = simulate(12, HEARTS[heart], seed=5)[0], tmp_path / "心音 é.OGG"
    (LOSSLESS | LOSSY)[form](file, samples)
    for task in ("abnormal", "murmur"):
        original = pcgflow.predict(samples, RATE_HZ, task=task, model="shipped")
        answer = pcgflow.predict(file, task=task, model="shipped")
        assert answer.probability == pytest.approx(original.probability, abs=0.1 if form in LOSSY else 0.05)
        assert answer.heart_rate_bpm == pytest.approx(original.heart_rate_bpm, abs=1)
    assert answer.label == heart

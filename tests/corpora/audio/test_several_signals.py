"""Where a file or a folder offers several sounds, the choice is certain and named, or it is refused."""

import array

import av
import numpy as np
import pytest
import soundfile

from pcgflow.common.errors import AudioError
from pcgflow.corpora.audio.decoding import find_audio, read_audio
from pcgflow.corpora.audio.inputs import list_inputs

RATE_HZ = 8000


def tone(hertz, seconds=1):
    return 0.5 * np.sin(2 * np.pi * hertz * np.arange(seconds * RATE_HZ) / RATE_HZ).astype(np.float32)


def pitch(samples):
    return round(np.abs(np.fft.rfft(samples)).argmax() * 2000 / len(samples), -1)


def write_tracks(path, defaults):
    with av.open(str(path), "w") as container:
        streams = [container.add_stream("aac", RATE_HZ, layout="mono") for _ in defaults]
        for stream, is_default in zip(streams, defaults, strict=True):
            stream.disposition = int(is_default)
        for number, stream in enumerate(streams, 1):
            frame = av.AudioFrame.from_ndarray(tone(100 * number)[None], "fltp", "mono")
            frame.rate = RATE_HZ
            container.mux([*stream.encode(frame), *stream.encode(None)])
    return path


def test_the_default_track_is_read_and_named_and_without_one_the_file_is_refused(tmp_path):
    audio = read_audio(write_tracks(tmp_path / "two.m4a", [False, True]))
    assert (pitch(audio.samples), audio.notes) == (200, ("of its 2 audio tracks, the default one, number 2, was read",))
    with pytest.raises(AudioError, match="2 audio tracks, and no single default"):
        read_audio(write_tracks(tmp_path / "both.m4a", [True, True]))


def test_a_chain_of_ogg_files_is_read_whole(tmp_path):
    for hertz in (100, 300):
        soundfile.write(tmp_path / f"{hertz}.ogg", tone(hertz, 2), RATE_HZ)
    audio = read_audio((tmp_path / "100.ogg").read_bytes() + (tmp_path / "300.ogg").read_bytes())
    assert (round(audio.seconds), [pitch(half) for half in np.array_split(audio.samples, 2)]) == (4, [100, 300])
    assert audio.notes == ("it holds 2 recordings in a row, which were joined",)


def test_other_signals_and_unknown_files_in_a_folder_are_named(tmp_path, caplog):
    sounds = ["7_APEX_PCG.wav", "8.wav", "pcg/9.wav", "ecg-ward/1.wav", "10_ecg.wav"]
    for name in [*sounds, "7_APEX_ECG.wav", "8-ekg.wav", "ecg/9.wav", "TAKE1.RAW", "RECORDS"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "b_pcg.csv").write_text("t,pcg\n" + "0.001,-0.25\n" * 500)
    (tmp_path / "labels.csv").write_text("8,1\n10,0\n")
    assert find_audio(tmp_path) == sorted(tmp_path / name for name in sounds)
    assert (
        "3 files of other signals" in caplog.text
        and "2 files that hold no known audio: TAKE1.RAW; b_pcg" in caplog.text
    )


def test_tensors_and_other_sequences_of_numbers_are_one_recording():
    import torch

    samples = tone(100)
    tensor = torch.from_numpy(samples)
    for given in (tensor.bfloat16(), tensor.clone().requires_grad_(), array.array("f", samples), list(tensor)):
        (one,) = list_inputs(given, RATE_HZ)
        assert pitch(one.read().samples) == 100
    for given in (samples.astype(complex), tensor.cfloat()):
        (one,) = list_inputs(given, RATE_HZ)
        with pytest.raises(AudioError, match="not numbers"):
            one.read()

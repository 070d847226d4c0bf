from itertools import pairwise

import librosa
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, signal

from pcgflow.corpora.simulated.hearts import Heart, simulate
from pcgflow.features import beat_statistics, spectra
from pcgflow.features.conditioning import band_pass, butterworth
from pcgflow.features.frontend import extract
from pcgflow.features.mel import mel_bank
from pcgflow.features.params import FrontEnd
from pcgflow.features.segmentation.methods import shipped_segmenter
from pcgflow.workspace.params import load_params
from pcgflow.workspace.templates import TEMPLATE

STORES = load_params(TEMPLATE / "params.yaml").featurize.stores
SOUND = simulate(8, Heart(murmur="systolic"))[0]


def test_mfcc_equals_scipy_and_librosa():
    bank = librosa.filters.mel(sr=2000, n_fft=128, n_mels=26, fmin=70, fmax=500, htk=True, norm=None)
    options = {"nfft": 128, "detrend": False, "return_onesided": False}
    density = signal.spectrogram(SOUND, 1, "hamming", 50, 30, **options)[2][:65]
    expected = fft.dct(np.log(bank @ density + spectra.FLOOR), axis=0, norm="ortho")[:13].T
    ours = spectra.cepstrum(
        spectra.log_power(spectra.mel_power(SOUND, FrontEnd(frames="mfcc", fft=128, mel_hz=(70, 500)))), 13
    )
    assert np.allclose(ours, expected, atol=1e-3)


@pytest.mark.parametrize(("order", "band"), [(2, (25, 400)), (1, (0, 80)), (2, (25, 1000))])
def test_band_pass_equals_scipys_away_from_the_ends(order, band):
    expected = signal.sosfiltfilt(butterworth(order, *band, 2000), SOUND)
    assert np.allclose(band_pass(SOUND, *band, 2000, order)[300:-300], expected[300:-300], atol=1e-5)


@pytest.mark.parametrize(
    "changed", [SOUND * 1e-3, SOUND + 0.2, np.pad(SOUND, (4321, 7000))], ids=["quiet", "offset", "silence around"]
)
def test_level_offset_and_silence_at_the_ends_change_nothing(changed):
    plain, other = (extract(samples, STORES, shipped_segmenter("springer")) for samples in (SOUND, changed))
    for name, frames in plain.items():
        assert np.allclose(frames, other[name], atol=0.03, rtol=0.01), name


@given(st.integers(1, 6000), st.sampled_from([0, 1]))
def test_every_store_has_a_finite_frame_for_any_length(length, level):
    found = extract(SOUND[:length] * level, STORES, shipped_segmenter("springer"))
    for name, front_end in STORES.items():
        assert len(found[name]) >= 1
        assert found[name].shape[1] == front_end.shape(5)[1]
        assert np.isfinite(found[name]).all()


def test_beat_statistics_measure_the_cycle_and_the_murmur():
    stores = {"beats": STORES["potes_statistics"]}
    murmur, normal = (
        extract(sound, stores, shipped_segmenter("springer"))["beats"][0] for sound in (SOUND, simulate(8)[0])
    )
    assert murmur[0] == pytest.approx(60 / 72, abs=0.02)
    assert murmur[8] > 2 * normal[8]  # Systole's amplitude over S1's.


@pytest.mark.filterwarnings("ignore:Empty filters")
@given(st.sampled_from([50, 64, 128, 200]), st.integers(1, 60), st.integers(0, 400), st.integers(410, 1000))
def test_a_front_end_is_refused_exactly_when_librosa_leaves_a_filter_empty(fft_size, mels, low_hz, high_hz):
    try:
        accepted = bool(FrontEnd(frames="logmel", fft=fft_size, mels=mels, mel_hz=(low_hz, high_hz)))
    except ValueError:
        accepted = False
    assert accepted == mel_bank(2000, fft_size, mels, low_hz, high_hz).any(axis=0).all()


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("hertz", [8, 25, 500, 999])
def test_the_filter_design_is_scipys(order, hertz):
    for band, kind in (((hertz, 0), "highpass"), ((0, hertz), "lowpass")):
        assert np.allclose(butterworth(order, *band, 2000), signal.butter(order, hertz, kind, fs=2000, output="sos"))


def test_the_bands_of_the_beat_statistics_hold_medians():
    power, hertz = np.random.default_rng(0).random((4, 3, 257)), fft.rfftfreq(512, 1 / 1000)
    bands = [(low <= hertz) & (hertz < high) for low, high in pairwise(beat_statistics._EDGES_HZ)]
    expected = np.stack([np.median(power[..., band], axis=2) for band in bands], axis=1)
    assert np.array_equal(beat_statistics._band_medians(power), expected)

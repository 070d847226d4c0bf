import numpy as np
import pytest
import scipy.fft
import scipy.special
from hypothesis import given
from hypothesis import strategies as st

from pcgflow.common import compiling, numeric
from pcgflow.corpora.simulated.hearts import Heart, simulate
from pcgflow.features.conditioning import band_pass
from pcgflow.features.segmentation.methods import shipped_segmenter


@pytest.mark.parametrize("seed", range(3))
def test_python_and_numba_give_the_same_bits(monkeypatch, seed):
    samples = simulate(4 + 6 * seed, Heart(rate_bpm=50 + 40 * seed), seed=seed)[0]

    def results():
        return band_pass(samples, 25, 400, 2000), shipped_segmenter("network")(samples).spans

    compiling.expect_much_work()
    fast = results()
    monkeypatch.setattr(compiling, "compiled", lambda loop: None)
    assert all(np.array_equal(*pair) for pair in zip(fast, results(), strict=True))


@given(st.integers(1, 10**7), st.integers(0, 100))
def test_the_small_functions_are_scipys(length, seed):
    logits = np.random.default_rng(seed).normal(size=(5, 4)) * 10.0 ** (seed % 4)
    probabilities = scipy.special.expit(logits)
    assert numeric.next_fast_length(length) == scipy.fft.next_fast_len(length, real=True)
    assert np.allclose(numeric.expit(logits), probabilities)
    assert np.allclose(numeric.logit(probabilities), scipy.special.logit(probabilities))
    assert np.allclose(numeric.log_softmax(logits), scipy.special.log_softmax(logits, axis=1))

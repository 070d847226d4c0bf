"""The rule that turns the screening's masking into `unsure`, and the target that its judge learns."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pcgflow.corpora.simulated.hearts import simulate
from pcgflow.features.segmentation.methods import shipped_network
from pcgflow.models.inference.verdict import is_masked
from pcgflow.models.training.operating_point import redecided, threshold_for
from pcgflow.models.training.screening.mixtures import covered_share

shares, thresholds = st.floats(0, 1, allow_subnormal=False), st.floats(0.01, 0.99)


@given(shares, thresholds, shares, shares)
def test_more_masking_never_gives_a_verdict_back(probability, threshold, masking, other):
    less, more = sorted([masking, other])
    assert not is_masked(probability, threshold, 0)
    assert is_masked(probability, threshold, less) <= is_masked(probability, threshold, more)


@given(shares, thresholds)
def test_a_covered_band_is_never_normal_and_may_still_be_positive(share, threshold):
    assert is_masked(share * threshold, threshold, 1)
    assert not is_masked(0.999, threshold, 1)


@given(thresholds, st.floats(0, 0.85, allow_subnormal=False))
def test_a_plainly_low_probability_is_normal_unless_all_is_covered(threshold, masking):
    odds = threshold / (1 - threshold) / 2
    assert not is_masked(odds / (1 + odds), threshold, masking)


def test_a_threshold_for_a_sensitivity_reaches_it_in_noise_too():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"patient": range(400), "probability": rng.beta(4, 2, 400), "masking": rng.random(400)})
    rows = rows.assign(audio_digest=rows["patient"], label=True, refused=False)
    assert redecided(rows.assign(threshold=threshold_for(rows, 0.9)))["predicted"].mean() == pytest.approx(
        0.9, abs=0.01
    )


def test_steady_noise_covers_more_than_the_same_power_in_bursts():
    heart, front_end = simulate(8)[0], shipped_network().front_end
    steady = np.random.default_rng(0).normal(0, heart.std(), len(heart))
    bursts = 2 * steady * (np.arange(len(heart)) % 2000 < 500)
    faint, in_bursts, loud = (covered_share(heart, noise, front_end) for noise in (steady / 1000, bursts, steady))
    assert faint < 0.01 < in_bursts < 0.3 < loud < 1

"""Each transform alone, and then the augmenter that composes them."""

import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st

from pcgflow.corpora.simulated.hearts import Heart, simulate
from pcgflow.features.examples import Examples
from pcgflow.features.frontend import extract
from pcgflow.features.segmentation.segmenter import shipped_segmenter
from pcgflow.flows.workspace.params import load_params
from pcgflow.flows.workspace.templates import TEMPLATE
from pcgflow.models.architectures.network import build_network
from pcgflow.models.params import Augment
from pcgflow.models.training.augmentation import Augmenter

PLAN = load_params(TEMPLATE / "params.yaml").plan("abnormal", "pcgnet")
MEL = PLAN.front_ends["pcgnet_mel"]
CPU = torch.device("cpu")


def log_mel_and_phase(samples, copies):
    stores = [(name, PLAN.front_ends[name]) for name in PLAN.recipe.training_stores]
    examples = Examples.of([extract(samples, PLAN.front_ends, shipped_segmenter())], stores, PLAN.recipe.cut)
    return build_network("pcgnet", PLAN.shapes).inputs(examples.batch(np.zeros(copies, int)))


@given(st.integers(0, 2**32), st.sampled_from([0, 0.1, 1.5, 8]))
def test_augmentation_stays_finite_and_never_cures_the_ill(seed, seconds):
    torch.manual_seed(seed)
    samples = simulate(seconds, seed=seed)[0] if seconds else np.zeros(4000, np.float32)
    labels = np.arange(16) % 2 == 0
    augment = Augmenter(PLAN.recipe.augment, MEL, CPU)
    (log_mel, phase), after = augment(log_mel_and_phase(samples, 16), labels)
    assert (log_mel.shape, phase.shape) == ((20, *MEL.shape(4)), (20, MEL.shape(4)[0], 1))
    assert log_mel.isfinite().all()
    assert after[labels].all()
    assert seconds > 1 or (after == labels).all()


def test_exactly_the_examples_with_a_generated_murmur_become_ill():
    torch.manual_seed(0)
    augment = Augmenter(Augment(seconds=4, murmurs=0.5), MEL, CPU)
    inputs = log_mel_and_phase(simulate(8, Heart(rate_bpm=65))[0], 200)
    (log_mel, phase), ill = augment(inputs, np.zeros(200, bool))
    pause = (phase[..., 0] % 2 > 1.25) & (phase[..., 0] % 2 < 1.85)
    level = (log_mel[..., 6:].mean(2) * pause).sum(1) / pause.sum(1)
    assert 70 < ill.sum() < 130
    assert (level[ill] > level[~ill].quantile(0.8)).float().mean() > 0.85

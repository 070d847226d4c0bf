import copy

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn.ensemble import RandomForestClassifier
from sklearn.svm import SVC

from pcgflow.models.architectures import nilanon
from pcgflow.models.architectures.layers import fast as layers
from pcgflow.models.architectures.layers.fft_convolution import LongConv1d
from pcgflow.models.architectures.layers.trees import Trees


def assert_equals_its_base(layer, *shape):
    """Compare the two in the result, and in the gradients of the input and of every parameter."""
    plain = copy.deepcopy(layer.double())
    plain.__class__ = type(layer).__base__
    values = torch.randn(*shape, dtype=torch.float64, requires_grad=True)
    found = []
    for module in (layer, plain):
        result = module(values)
        if isinstance(result, tuple):
            result, _ = result
        loss = (result * torch.arange(result.numel()).sin().view(result.shape)).sum()
        found.append([result, *torch.autograd.grad(loss, [values, *module.parameters()], materialize_grads=True)])
    torch.testing.assert_close(*found)


@given(st.integers(1, 3), st.integers(1, 3), st.sampled_from([2, 100, 256]), st.integers(0, 1300))
def test_block_fft_convolution(inputs, filters, taps, more):
    assert_equals_its_base(LongConv1d(inputs, filters, taps), 2, inputs, taps + more)


@pytest.mark.parametrize(
    ("layer", "shape"),
    [
        (layers.Conv1d(3, 4, 30, stride=5), (2, 3, 99)),
        (layers.Conv1d(4, 8, 5, groups=4), (2, 4, 20)),
        (layers.BatchNorm1d(4), (3, 4, 9)),
        (layers.BatchNorm1d(32), (3, 32, 9)),
        (layers.BatchNorm2d(4), (3, 4, 5, 6)),
        (layers.MaxPool2d(2), (3, 4, 7, 6)),
        (layers.MaxPool1d(5), (2, 3, 23)),
        (layers.OneStepLstm(7, 5, batch_first=True), (3, 1, 7)),
    ],
    ids=str,
)
def test_faster_layers(layer, shape):
    assert_equals_its_base(layer, *shape)


@pytest.mark.parametrize("share", [0.2, 0.5])
def test_dropout_drops_its_share_and_follows_the_seed(share):
    dropout = layers.Dropout(share)
    ones = torch.ones(50, 40, 101).transpose(1, 2)
    results = []
    for seed in (0, 0, 1):
        torch.manual_seed(seed)
        results.append(dropout(ones))
    assert results[0].unique().tolist() == pytest.approx([0, 1 / (1 - share)])
    assert (results[0] == 0).float().mean() == pytest.approx(share, abs=0.005)
    assert torch.equal(results[0], results[1])
    assert not torch.equal(results[0], results[2])
    assert torch.equal(dropout.eval()(ones), ones)


def blobs(seed):
    values = np.random.default_rng(seed).normal(size=(150, 6)).astype(np.float32)
    return torch.from_numpy(values), values[:, 0] + values[:, 1] ** 2 > 1.5


def test_trees_answer_as_scikit_learns():
    inputs, labels = blobs(0)
    unseen, _ = blobs(1)
    forest = RandomForestClassifier(9, random_state=0).fit(inputs.numpy(), labels)
    trees = Trees()
    trees.adopt([tree.tree_ for tree in forest], [tree.tree_.value[:, 0, 1] / 9 for tree in forest])
    assert np.allclose(trees(unseen), forest.predict_proba(unseen.numpy())[:, 1], atol=1e-6)


@pytest.mark.parametrize("kind", [nilanon.PsdSvm, nilanon.PsdSvmLinear, nilanon.PsdSvmPoly])
@pytest.mark.parametrize("max_precomputed", [0, 1000])
def test_support_vector_machines_answer_as_scikit_learns(monkeypatch, kind, max_precomputed):
    monkeypatch.setattr(nilanon, "_MAX_PRECOMPUTED_EXAMPLES", max_precomputed)
    inputs, labels = blobs(0)
    unseen, unseen_labels = blobs(1)
    model = kind([(1, 6)])
    model.fit(inputs, labels, unseen, unseen_labels, 0)
    options = {"kernel": kind.kernel, "gamma": 1, "coef0": 1, "class_weight": {False: 1, True: 4}}
    seen = inputs.numpy() / 6**0.5
    new = unseen.numpy() / 6**0.5
    references = [SVC(C=c, **options).fit(seen, labels).decision_function(new) for c in (0.1, 1, 10)]
    assert any(np.allclose(model(unseen[:, None]), reference, atol=0.03) for reference in references)

"""A custom network's method `loss`."""

import numpy as np
import pytest

from pcgflow.common.errors import PcgflowError
from pcgflow.models.training.custom_check import check_custom_network
from pcgflow.models.training.trainer import TrainingContext, train_model

NETWORK = """
from torch import nn
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

class Net(nn.Module):
    def __init__(self, shapes):
        super().__init__()
        self.head = nn.Linear(shapes[0][1], 1)

    def forward(self, frames):
        return self.head(frames.mean(1))

    def loss(self, logits, labels, weights):
        return {loss}
"""


@pytest.fixture
def plan_with(small_plan, tmp_path):
    def make(loss, name="nets"):
        (tmp_path / f"{name}.py").write_text(NETWORK.format(loss=loss))
        return small_plan("psd_cnn", examples=320, network=f"{name}.py:Net", learning_rate=0.05, keep="last")

    return make


def test_it_replaces_the_cross_entropy(toy, plan_with, tmp_path):
    train, val, _, context = toy
    context = TrainingContext(context.features, context.segmenter, "cpu", root=tmp_path)
    for name, targets, expected in (("usual", "labels", val["label"]), ("opposite", "1 - labels", ~val["label"])):
        _, scores = train_model(plan_with(f"cross_entropy(logits, {targets}, weights)", name), train, val, context)
        assert np.array_equal(scores["probability"] > 0.5, expected)


@pytest.mark.parametrize(
    ("loss", "words"),
    [("(logits - labels) ** 2", r"loss returns the shape \(5,\)"), ("0.0", "loss returns a float"),
     ("labels.mean()", "its loss depends on no weights"), ("logits.mean() * wieghts", "line 14.*wieghts")],
)  # fmt: skip
def test_a_mistake_in_it_is_found_before_any_training(plan_with, tmp_path, loss, words):
    with pytest.raises(PcgflowError, match=words):
        check_custom_network(plan_with(loss), tmp_path)

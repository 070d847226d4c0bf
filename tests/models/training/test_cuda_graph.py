"""The step that a card replays. All but the capture itself runs on a CPU."""

import copy
import random
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from torch import nn

from pcgflow.models.architectures.catalog import ARCHITECTURES
from pcgflow.models.architectures.custom import CustomNetwork
from pcgflow.models.architectures.network import Labelled, build_network
from pcgflow.models.training import cuda_graph, feeding, loop
from pcgflow.models.training.augmentation.augmenter import Augmenter
from pcgflow.models.training.capturable import capture_obstacle
from pcgflow.models.training.self_test import use_plain_layers
from pcgflow.models.training.step import TrainingStep
from pcgflow.models.training.stepper import Stepper
from pcgflow.models.training.trainer import read_examples, train_model

NETWORKS = [name for name, (*_, newest) in ARCHITECTURES.items() if not newest.is_classic and "pcgnet_" not in name]
needs_card = pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device")


def labelled(toy, plan):
    rows = toy[0][:8]
    examples = read_examples(plan, toy[3].features, rows, for_training=True)
    return Labelled(examples, rows["label"].to_numpy(), rows["source"].to_numpy(str))


def on_device(stores, device):
    return [torch.tensor(store, device=device) for store in stores]


@pytest.fixture
def imitate_card(monkeypatch):
    """From its call on, a CPU holds the stores as tensors, warms up, and steps through a graph's fixed arguments."""
    rate = loop.learning_rate
    monkeypatch.setattr(loop, "learning_rate", lambda *given: float(np.float32(rate(*given))))

    def start(capture=lambda step, _: step, store_fits=True):
        monkeypatch.setattr(loop, "GRAPH_DEVICES", ("cpu",))
        monkeypatch.setattr(cuda_graph, "_side_stream", nullcontext)
        monkeypatch.setattr(cuda_graph, "_capture", capture)
        monkeypatch.setattr(feeding, "copy_to_card", on_device if store_fits else lambda *_: None)

    return start


@pytest.fixture
def warned(monkeypatch):
    lines = []
    monkeypatch.setattr(cuda_graph.log, "warning", lambda text, *values: lines.append(text % values))
    return lines


def weights_of(toy, plan, on_check=None, **context):
    model, _ = train_model(plan, toy[0], toy[1], replace(toy[3], **context), on_check)
    return {name: values.tobytes() for name, values in model.network.arrays().items()}


def interrupt(_):
    raise KeyboardInterrupt


@pytest.mark.parametrize("device", ["cpu", "meta"])
@pytest.mark.parametrize("name", NETWORKS)
def test_no_built_in_step_reads_a_value_back_or_copies_from_the_host(toy, small_plan, monkeypatch, name, device):
    """The CPU shows a tensor that is made of Python's numbers, and the meta device one that lies on the host."""
    monkeypatch.setattr(feeding, "copy_to_card", on_device)
    plan = small_plan(name)
    shortest = [(fewest, width) for (fewest, _), (_, width) in zip(plan.layers.smallest, plan.shapes, strict=True)]
    network = build_network(name, plan.shapes if plan.recipe.augment else shortest).to(device)
    use_plain_layers(network)  # They are what a card runs.
    stepper, train = Stepper(network, plan.recipe, "float32"), labelled(toy, plan)
    train.examples.sizes[: len(network.shapes)] = [frames for frames, _ in network.shapes]
    if device == "meta":  # It has no fused Adam.
        stepper.optimiser.step = lambda: None
    augmenter = plan.recipe.augment and Augmenter(plan.recipe.augment, plan.stores[0][1], network.device)
    step = TrainingStep(stepper, plan, train, augmenter)
    fixed_step = partial(step, 1e-3, *next(step.feed.batches(np.arange(4)[None])))
    fixed_step()
    assert capture_obstacle(fixed_step, network) is None


class Custom(nn.Module):
    def __init__(self, shapes, habit):
        super().__init__()
        self.habit, self.steps, self.draws = habit, 0, np.random.default_rng(0)
        self.head = nn.LazyLinear(1) if habit == "lazy" else nn.Linear(shapes[0][1], 1)
        self.register_buffer("level", torch.zeros(()))

    def forward(self, frames):
        if self.training:
            frames = HABITS[self.habit](self, frames)
        return self.head(frames.mean(1))


def count(network, frames):
    network.steps += 1
    return frames if network.steps < 1000 else 2 * frames


def accumulate(name, network, frames):
    setattr(network, name, getattr(network, name, 0) + frames.mean())
    return frames


HABITS = {
    "dropout": lambda _, frames: nn.functional.dropout(frames),
    "lazy": lambda _, frames: frames,
    "item": lambda _, frames: frames / frames.abs().max().item(),
    "mask": lambda _, frames: frames - frames[frames > 0].mean(),
    "tensor": lambda _, frames: frames * torch.tensor([2.0], device=frames.device),
    "moved": lambda _, frames: frames + torch.arange(frames.shape[2]).to(frames.device),
    "host draw": lambda _, frames: frames * torch.rand(()),
    "python draw": lambda _, frames: -frames if random.random() < 1e-9 else frames,
    "numpy draw": lambda _, frames: -frames if np.random.rand() < 1e-9 else frames,
    "own draw": lambda network, frames: frames * network.draws.random(),
    "count": count,
    "buffer": partial(accumulate, "level"),
    "attribute": partial(accumulate, "unregistered"),
}


@pytest.mark.parametrize(
    ("habit", "device", "words"),
    [("item", "cpu", "reads a value back"), ("mask", "cpu", "reads a value back"), ("tensor", "cpu", "copies from"),
     ("moved", "meta", "on the host"), ("host draw", "meta", "on the host"), ("python draw", "cpu", "in Python"),
     ("numpy draw", "cpu", "in Python"), ("count", "cpu", "in Python"), ("buffer", "cpu", "hands a new tensor"),
     ("own draw", "cpu", "differ from step to step"), ("attribute", "cpu", "hands a new tensor")],
)  # fmt: skip
def test_what_a_graph_cannot_replay_is_found(habit, device, words):
    network = CustomNetwork([(5, 3)], Custom([(5, 3)], habit)).to(device)
    assert words in capture_obstacle(partial(network, torch.randn(2, 5, 3, device=device)), network)


@pytest.mark.parametrize("store_fits", [True, False])
@pytest.mark.parametrize("name", ["pcgnet", "dual_stream"])
def test_a_cards_way_gives_the_weights_of_plain_steps(toy, small_plan, imitate_card, name, store_fits):
    """One has random starts, a schedule and augmentation, and the other two stores with padding."""
    plan = small_plan(name, examples=64)
    cut = plan.recipe.cut.model_copy(update={"random_start": True, "seconds": max(plan.recipe.cut.seconds, 0.8)})
    plan = plan.model_copy(update={"recipe": plan.recipe.model_copy(update={"cut": cut})})
    plain = weights_of(toy, plan)
    imitate_card(store_fits=store_fits)
    assert weights_of(toy, plan) == plain


def test_warming_up_leaves_no_trace_in_a_resumed_training(toy, small_plan, imitate_card, monkeypatch, tmp_path):
    monkeypatch.setattr(loop, "CHECKPOINT_SECONDS", 0)
    plan = small_plan("psd_cnn", examples=128, keep="last")
    straight = weights_of(toy, plan)
    with pytest.raises(KeyboardInterrupt):
        weights_of(toy, plan, interrupt, checkpoint=tmp_path / "checkpoint")
    imitate_card()
    assert weights_of(toy, plan, checkpoint=tmp_path / "checkpoint") == straight


def test_undone_steps_leave_the_loss_scale_and_frozen_layers_as_they_were(small_plan):
    network = build_network("pcgnet", [(40, 32)])
    network.freeze_all_but_head()
    stepper = Stepper(network.train(), small_plan("pcgnet").recipe, "float32")
    stepper.scaler = torch.amp.GradScaler("cpu", growth_interval=2)
    step = partial(stepper.step, [torch.randn(4, 40, 32)], torch.arange(4) < 2, torch.ones(4), 1e-3)
    for _ in range(2):
        before = copy.deepcopy(stepper.state())
        with stepper.undoing_steps():
            for _ in range(3):
                step()
        after = stepper.state()
        assert after["scaler"] == before["scaler"]
        torch.testing.assert_close(after["network"], before["network"], rtol=0, atol=0)
        for number, moments in after["optimiser"]["state"].items():
            zeros = {name: torch.zeros_like(values) for name, values in moments.items()}
            torch.testing.assert_close(moments, before["optimiser"]["state"].get(number, zeros), rtol=0, atol=0)
        step()


def train_custom(toy, plan, habit, device="cpu"):
    torch.manual_seed(0)
    network, data = CustomNetwork(plan.shapes, Custom(plan.shapes, habit)).to(device), labelled(toy, plan)
    return loop.run_loop(network, plan, data, data, "float32")


def fail_to_capture(*_):
    raise RuntimeError("CUDA error: operation not permitted when stream is capturing\nCompile with")


@pytest.mark.parametrize(
    ("habit", "cause"),
    [("item", "it reads a value back in _local_scalar_dense"),
     ("dropout", "CUDA error: operation not permitted when stream is capturing")],
)  # fmt: skip
def test_a_network_that_cannot_be_captured_trains_eagerly_with_one_line(
    toy, small_plan, imitate_card, warned, habit, cause
):
    plan = small_plan("psd_cnn", examples=64)
    plain = train_custom(toy, plan, habit)
    imitate_card(fail_to_capture)
    assert train_custom(toy, plan, habit) == plain
    assert warned == [f"abnormal-psd_cnn trains without a CUDA graph, and so more slowly: {cause}."]


def test_a_lazy_layer_gets_its_weights_while_warming_up(toy, small_plan, imitate_card, warned):
    imitate_card()
    assert len(train_custom(toy, small_plan("psd_cnn", examples=64), "lazy")) == 4
    assert not warned


@needs_card
@pytest.mark.parametrize("name", NETWORKS)
def test_a_card_gives_the_same_weights_resumed_or_fed_from_the_host(
    toy, small_plan, warned, monkeypatch, tmp_path, name
):
    monkeypatch.setattr(loop, "CHECKPOINT_SECONDS", 0)
    train = partial(weights_of, toy, small_plan(name, examples=256, keep="last"), device="cuda")
    straight = train()
    with pytest.raises(KeyboardInterrupt):
        train(interrupt, checkpoint=tmp_path / "checkpoint")
    assert train(checkpoint=tmp_path / "checkpoint") == straight
    monkeypatch.setattr(feeding, "copy_to_card", lambda *_: None)
    assert train() == straight
    assert not warned


@needs_card
def test_a_card_goes_on_after_a_failed_capture(toy, small_plan, warned, monkeypatch):
    train = partial(train_custom, toy, small_plan("psd_cnn", examples=256), device="cuda")
    captured = train("dropout")
    assert not warned
    eager = train("item")
    monkeypatch.setattr(cuda_graph, "capture_obstacle", lambda *_: None)
    assert train("item") == eager
    assert train("dropout") == captured
    assert len(warned) == 2

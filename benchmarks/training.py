"""Training examples a second for each network, beside the same layers in plain float32 PyTorch."""

import multiprocessing
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import nn

from pcgflow.models.architectures.network import build_network
from pcgflow.models.training.self_test import use_plain_layers
from pcgflow.models.training.stepper import Stepper
from pcgflow.workspace.params import load_params

NETWORKS = (
    "mfcc_cnn_lstm", "raw_cnn_lstm", "raw_cnn", "framed_lstm", "framed_cnn_lstm", "parallel_cnn_bilstm",
    "spectrogram_cnn", "mfcc_bilstm", "psd_cnn", "dual_stream", "band_cnn_boost",
)  # fmt: skip
LEARNING_RATE = 1e-3
MIN_STEPS = 3
MIN_SECONDS = 1


def plain_step(network: nn.Module, inputs: list[torch.Tensor], labels: torch.Tensor) -> Callable[[], object]:
    """Turn the network's faster layers back into PyTorch's own, and return a function that trains it for one step."""
    use_plain_layers(network)
    optimiser = torch.optim.Adam(network.parameters())
    targets = labels.float()

    def step() -> None:
        optimiser.zero_grad()
        loss = nn.functional.binary_cross_entropy_with_logits(network(*inputs), targets) + network.penalty()
        loss.backward()
        optimiser.step()

    return step


def rates(names: list[str], plain: bool) -> list[float]:
    """Return the examples a second at which each network trains."""
    params = load_params(Path(__file__).parents[1] / "params.yaml")
    found = []
    for name in names:
        plan = params.plan("abnormal", name)
        size = plan.recipe.batch_size
        network = build_network(name, plan.shapes)
        inputs = [torch.randn(size, *shape) for shape in plan.shapes]
        labels = torch.arange(size) % 2 == 0
        if plain:
            step = plain_step(network, inputs, labels)
        else:
            stepper = Stepper(network, plan.recipe, "auto")
            step = partial(stepper.step, inputs, labels, torch.ones(size), LEARNING_RATE)
        step()
        times: list[float] = []
        while len(times) < MIN_STEPS or sum(times) < MIN_SECONDS:
            started = time.perf_counter()
            step()
            times.append(time.perf_counter() - started)
        found.append(size / statistics.median(times))
    return found


def main(names: list[str]) -> None:
    results = []
    for plain in (True, False):  # A process each, because ours changes the allocator and the denormal mode.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            results.append(pool.submit(rates, names, plain).result())
    print("| network | plain float32 | pcgflow | ratio |\n|---|---|---|---|")
    plain_rates, our_rates = results
    for name, plain_rate, our_rate in zip(names, plain_rates, our_rates, strict=True):
        print(f"| `{name}` | {plain_rate:,.1f} | {our_rate:,.1f} | {our_rate / plain_rate:.1f} |")
    print(f"geometric mean: {statistics.geometric_mean(np.divide(our_rates, plain_rates)):.2f}")


if __name__ == "__main__":
    main(sys.argv[1:] or list(NETWORKS))

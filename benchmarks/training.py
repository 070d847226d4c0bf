"""Training examples a second for each network, beside the same layers in plain float32 PyTorch."""

import multiprocessing
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import torch
from torch import nn

from pcgflow.flows.workspace.params import load_params
from pcgflow.models.architectures.layers import fast as layers
from pcgflow.models.architectures.layers import fft_convolution
from pcgflow.models.architectures.network import build_network
from pcgflow.models.training.loop import Stepper

NETWORKS = (
    "mfcc_cnn_lstm", "raw_cnn_lstm", "raw_cnn", "raw_lstm", "framed_cnn_lstm", "parallel_cnn_bilstm",
    "spectrogram_cnn", "mfcc_bilstm", "psd_cnn", "dual_stream", "band_cnn_boost",
)  # fmt: skip
FASTER = (
    layers.Conv1d,
    layers.BatchNorm1d,
    layers.MaxPool1d,
    layers.Dropout,
    layers.OneStepLstm,
    fft_convolution.LongConv1d,
)


def plain_step(network: nn.Module, inputs: list[torch.Tensor], labels: np.ndarray):
    for layer in network.modules():
        if isinstance(layer, FASTER):
            layer.__class__ = type(layer).__base__
    optimiser, targets = torch.optim.Adam(network.parameters()), torch.from_numpy(labels).float()

    def step() -> None:
        optimiser.zero_grad()
        (nn.functional.binary_cross_entropy_with_logits(network(*inputs), targets) + network.penalty()).backward()
        optimiser.step()

    return step


def rates(names: list[str], plain: bool) -> list[float]:
    params, found = load_params(Path(__file__).parents[1] / "params.yaml"), []
    for name in names:
        plan = params.plan("abnormal", name)
        size = plan.recipe.batch_size
        network = build_network(name, plan.shapes)
        inputs, labels = [torch.randn(size, *shape) for shape in plan.shapes], np.arange(size) % 2 == 0
        if plain:
            step = plain_step(network, inputs, labels)
        else:
            stepper = Stepper(network, plan.recipe, "auto")
            step = lambda: stepper.step(inputs, labels, np.ones(size), 1e-3)  # noqa: B023, E731
        step()
        times: list[float] = []
        while len(times) < 3 or sum(times) < 1:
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
    for name, plain_rate, our_rate in zip(names, *results, strict=True):
        print(f"| `{name}` | {plain_rate:,.1f} | {our_rate:,.1f} | {our_rate / plain_rate:.1f} |")
    print(f"geometric mean: {statistics.geometric_mean(np.divide(results[1], results[0])):.2f}")


if __name__ == "__main__":
    main(sys.argv[1:] or list(NETWORKS))

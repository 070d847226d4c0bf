"""Training examples a second for each network, beside the same layers in plain eager float32 PyTorch.

Usage: python benchmarks/training.py [--device cuda:1] [NETWORK...]
"""

import argparse
import multiprocessing
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import torch
from torch import nn

from pcgflow.models.architectures.network import build_network
from pcgflow.models.training.device import choose_device, device_name
from pcgflow.models.training.self_test import use_plain_layers
from pcgflow.models.training.stepper import Stepper
from pcgflow.workspace.params import load_params

NETWORKS = (
    "pcgnet", "mfcc_cnn_lstm", "raw_cnn_lstm", "raw_cnn", "framed_lstm", "framed_cnn_lstm", "parallel_cnn_bilstm",
    "spectrogram_cnn", "mfcc_bilstm", "psd_cnn", "dual_stream", "band_cnn_boost",
)  # fmt: skip
LEARNING_RATE = 1e-3
MIN_STEPS = 3
SECONDS = {"cpu": 1, "mps": 3, "cuda": 3}
"""For each network and side. A card reports its utilisation over as much as a second."""


class Speed(NamedTuple):
    examples_a_second: float
    utilisation: str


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


@contextmanager
def utilisations(device: torch.device) -> Iterator[list[int]]:
    """Yield a list that afterwards holds the card's utilisation in per cent, five times a second."""
    samples: list[int] = []
    if device.type != "cuda":
        yield samples
        return
    card = f"GPU-{torch.cuda.get_device_properties(device).uuid}"
    query = ["--query-gpu=utilization.gpu", "--format=csv,noheader,nounits", "--loop-ms=200"]
    with subprocess.Popen(["nvidia-smi", f"--id={card}", *query], stdout=subprocess.PIPE, text=True) as watcher:
        try:
            yield samples
        finally:
            watcher.terminate()
        samples += [int(word) for word in watcher.communicate()[0].split() if word.isdigit()]


def speed(step: Callable[[], object], examples: int, device: torch.device) -> Speed:
    """Steps are queued as in a training, and the device is awaited only at both ends."""
    wait = getattr(torch, device.type).synchronize
    for _ in range(1 if device.type == "cpu" else MIN_STEPS):
        step()
    wait()
    with utilisations(device) as samples:
        steps, started = 0, time.perf_counter()
        while steps < MIN_STEPS or time.perf_counter() - started < SECONDS[device.type]:
            step()
            steps += 1
        wait()
        elapsed = time.perf_counter() - started
    return Speed(steps * examples / elapsed, f" ({statistics.median(samples):.0f}% busy)" if samples else "")


def speeds(names: list[str], wanted: str, plain: bool) -> list[Speed]:
    params, device = load_params(Path(__file__).parents[1] / "params.yaml"), choose_device(wanted)
    found = []
    for name in names:
        plan = params.plan("abnormal", name)
        size = plan.recipe.batch_size
        network = build_network(name, plan.shapes).to(device)
        inputs = [torch.randn(size, *shape, device=device) for shape in plan.shapes]
        labels = torch.arange(size, device=device) % 2 == 0
        if plain:
            step = plain_step(network, inputs, labels)
        else:
            stepper = Stepper(network, plan.recipe, "auto")
            step = partial(stepper.step, inputs, labels, torch.ones(size, device=device), LEARNING_RATE)
        found.append(speed(step, size, device))
    return found


def main(names: list[str], wanted: str) -> None:
    print(f"on {device_name(choose_device(wanted))}, with torch {torch.__version__}")
    sides = []
    for plain in (True, False):  # A process each, because ours changes the allocator and the denormal mode.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            sides.append(pool.submit(speeds, names, wanted, plain).result())
    ratios = [ours.examples_a_second / plain.examples_a_second for plain, ours in zip(*sides, strict=True)]
    print("| network | plain float32 | pcgflow | ratio |\n|---|---|---|---|")
    for name, *both, ratio in zip(names, *sides, ratios, strict=True):
        cells = " | ".join(f"{side.examples_a_second:,.1f}{side.utilisation}" for side in both)
        print(f"| `{name}` | {cells} | {ratio:.1f} |")
    print(f"median ratio {statistics.median(ratios):.1f}, lowest {min(ratios):.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", default=list(NETWORKS))
    parser.add_argument("--device", default="auto")
    arguments = parser.parse_args()
    main(arguments.networks, arguments.device)

"""Training examples a second for each network, beside the same layers in plain eager float32 PyTorch.

pcgflow's side is the whole step of a training on random frames, with cutting, and on a card as a CUDA graph. The plain
side gets one batch ready on the device. Neither augments, unless --augment has pcgflow's side do so.
Usage: python benchmarks/training.py [--device cuda:1] [--augment] [NETWORK...]
"""

import argparse
import multiprocessing
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from pcgflow.features.examples import Examples
from pcgflow.features.params import CYCLES, FrontEnd
from pcgflow.models.architectures.network import Labelled, Network, build_network
from pcgflow.models.params import Plan
from pcgflow.models.training.augmentation.augmenter import Augmenter
from pcgflow.models.training.cuda_graph import as_graph
from pcgflow.models.training.device import choose_device, deterministic_kernels, device_name
from pcgflow.models.training.sampling import draw_batches
from pcgflow.models.training.self_test import use_plain_layers
from pcgflow.models.training.step import TrainingStep
from pcgflow.models.training.stepper import Stepper
from pcgflow.workspace.params import load_params

NETWORKS = (
    "pcgnet", "mfcc_cnn_lstm", "raw_cnn_lstm", "raw_cnn", "framed_lstm", "framed_cnn_lstm", "parallel_cnn_bilstm",
    "spectrogram_cnn", "mfcc_bilstm", "psd_cnn", "dual_stream", "band_cnn_boost",
)  # fmt: skip
LEARNING_RATE = 1e-3
MIN_STEPS = 3
RECORDINGS, RECORDING_SECONDS, BATCHES = 60, 20, 100
SECONDS = {"cpu": 1, "mps": 3, "cuda": 3}
"""For each network and side. A card reports its utilisation over as much as a second."""


class Speed(NamedTuple):
    examples_a_second: float
    utilisation: str


def plain_step(network: Network, plan: Plan) -> Callable[[], object]:
    """Turn the network's faster layers back into PyTorch's own, and return a function that trains it for one step."""
    use_plain_layers(network)
    optimiser = torch.optim.Adam(network.parameters())
    size, device = plan.recipe.batch_size, network.device
    inputs = [torch.randn(size, *shape, device=device) for shape in plan.shapes]
    targets = (torch.arange(size, device=device) % 2).float()

    def step() -> None:
        optimiser.zero_grad()
        loss = nn.functional.binary_cross_entropy_with_logits(network(*inputs), targets) + network.penalty()
        loss.backward()
        optimiser.step()

    return step


def random_recordings(plan: Plan) -> Labelled:
    rng, stores = np.random.default_rng(0), [(name, plan.front_ends[name]) for name in plan.recipe.training_stores]

    def frames(front_end: FrontEnd) -> np.ndarray:
        count, width = front_end.shape(RECORDING_SECONDS)
        values = np.arange(count)[:, None] / 10 % 4 if front_end.frames == "phase" else rng.normal(size=(count, width))
        return values.astype(np.float16)

    cycles = {CYCLES: np.arange(RECORDING_SECONDS - 1)[:, None] + np.linspace(0, 1, 5)}
    recordings = [{name: frames(front_end) for name, front_end in stores} | cycles for _ in range(RECORDINGS)]
    examples = Examples.of(recordings, stores, plan.recipe.cut)
    return Labelled(examples, np.arange(RECORDINGS) % 2 == 0, np.full(RECORDINGS, "circor"))


def pcgflow_step(network: Network, plan: Plan) -> Callable[[], object]:
    """Return a function that takes the next step as the training loop does."""
    recipe, train = plan.recipe, random_recordings(plan)
    stepper = Stepper(network, recipe, "auto")
    augmenter = Augmenter(recipe.augment, plan.stores[0][1], network.device) if recipe.augment else None
    step = TrainingStep(stepper, plan, train, augmenter)
    chosen = draw_batches(train, recipe.balance, recipe.batch_size, 0, BATCHES, plan.seed)
    fed = (batch for rows in cycle([chosen]) for batch in step.feed.batches(rows))
    is_on_card = network.device.type == "cuda"
    take_step = as_graph(step, [LEARNING_RATE, *next(fed)], stepper, plan.name) if is_on_card else step
    return lambda: take_step(LEARNING_RATE, *next(fed))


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


def speeds(names: list[str], wanted: str, plain: bool, augment: bool) -> list[Speed]:
    params, device = load_params(Path(__file__).parents[1] / "params.yaml"), choose_device(wanted)
    found = []
    for name in names:
        plan = params.plan("abnormal", name)
        if not augment:
            recipe = plan.recipe.model_copy(update={"augment": None, "auxiliary_target": None})
            plan = plan.model_copy(update={"recipe": recipe})
        network = build_network(name, plan.shapes).to(device)
        with nullcontext() if plain else deterministic_kernels(device):
            step = (plain_step if plain else pcgflow_step)(network, plan)
            found.append(speed(step, plan.recipe.batch_size, device))
    return found


def main(names: list[str], wanted: str, augment: bool) -> None:
    print(f"on {device_name(choose_device(wanted))}, with torch {torch.__version__}")
    sides = []
    for plain in (True, False):  # A process each, because ours changes the allocator and the denormal mode.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            sides.append(pool.submit(speeds, names, wanted, plain, augment).result())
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
    parser.add_argument("--augment", action="store_true")
    arguments = parser.parse_args()
    main(arguments.networks, arguments.device, arguments.augment)

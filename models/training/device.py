"""Choosing the device and the precision, sharing a card's memory, and setting either up for training."""

import logging
import os
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from typing import Any

import numpy as np
import platformdirs
import torch
from filelock import FileLock, Timeout
from threadpoolctl import threadpool_limits
from torch import Tensor
from torch.nn import functional

from pcgflow.common.errors import PcgflowError
from pcgflow.common.processes import keep_freed_memory
from pcgflow.models.architectures.network import Network

log = logging.getLogger(__name__)

_OTHER_BUILD = "install a torch built for an older CUDA, as pytorch.org/get-started shows"
_REMEDIES = {
    "no kernel image": f"this torch has no kernels for the card, so {_OTHER_BUILD}",
    "not compatible": f"this torch has no kernels for the card, so {_OTHER_BUILD}",
    "driver": f"update the NVIDIA driver, or {_OTHER_BUILD}",
    "out of memory": "end the programs that fill its memory",
    "alloc_failed": "end the programs that fill its memory",
    "busy or unavailable": "end the program that holds it",
}
"""By words of the error."""
_OUT_OF_MEMORY = ("out of memory", "can't allocate memory", "not enough memory", "alloc_failed")
_LEAST_FREE_BYTES = 2**29
"""A card with less is full."""
_BYTES_A_TRAINING = 2.4e9
"""Twelve of the default trainings took at most 28 GB of an H100, with their stores."""
_SMALL_STORE_BYTES = 2**29
"""So much of a store is part of that."""
_LARGE_STORES_SHARE = 0.25
"""Larger stores together may take this share of a card. The trainings are counted into the rest."""
_BFLOAT16_CAPABILITY = (8, 0)


def device_counts() -> dict[str, int]:
    """Return how many devices of each kind torch sees, the best kind first. One that it sees may still not work."""
    return {"cuda": torch.cuda.device_count(), "mps": int(torch.backends.mps.is_available()), "cpu": 1}


def _try_out(device: torch.device) -> None:
    signal = torch.ones(2, 2, 8, device=device)
    (functional.conv1d(signal, signal) @ signal[:, :1]).sum().item()
    if device.type == "cuda":
        torch.empty(_LEAST_FREE_BYTES, dtype=torch.uint8, device=device)
        torch.cuda.empty_cache()


@cache
def device_fault(name: str) -> str | None:
    """Return why a real operation fails on a device, with the remedy; or None if it works. This starts CUDA."""
    device = torch.device(name)
    if (device.index or 0) >= device_counts()[device.type]:
        return "this machine or its torch build lacks it"
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        try:
            _try_out(device)
        except (RuntimeError, AssertionError) as error:
            said = " ".join([str(error), *(str(warning.message) for warning in warned)]).lower()
            remedy = next((remedy for words, remedy in _REMEDIES.items() if words in said), "install torch anew")
            first_line = str(error).strip().partition("\n")[0]
            return f"{first_line.rstrip('.')}; {remedy}"
    return None


def _candidates(wanted: str) -> list[str]:
    """The devices that train.device allows, the best first. Of the cards, that is the thread's current one."""
    if wanted not in ("auto", "cuda"):
        return [wanted]
    counts = device_counts()
    current = torch.cuda.current_device() if torch.cuda.is_initialized() else 0
    cards = [f"cuda:{index}" for index in sorted(range(counts["cuda"]), key=lambda index: index != current)]
    return (cards or ["cuda"]) if wanted == "cuda" else [*cards, *["mps"] * counts["mps"], "cpu"]


@cache
def _warn_of(name: str) -> None:
    log.warning("Not training on %s, which fails: %s.", name, device_fault(name))


def choose_device(wanted: str) -> torch.device:
    """Return the first device that works of those that train.device allows: for `auto` the cards, MPS and the CPU.

    A card becomes the thread's current one, since autocast and pinned memory go by that.
    """
    names = _candidates(wanted)
    chosen = next((name for name in names if not device_fault(name)), None)
    if chosen is None:
        raise PcgflowError(f"train.device is {wanted}, but {device_fault(names[0])}; or set it to auto.")
    for name in names[: names.index(chosen)]:
        _warn_of(name)
    device = torch.device(chosen)
    if device.type == "cuda":
        torch.cuda.set_device(device)
    return device


def room_on_cards(wanted: str) -> int:
    """Return how many trainings fit on the working cards that train.device allows, or 0 without one. It starts CUDA.

    Trainings spread evenly, so the fullest card decides.
    """
    cards = [name for name in _candidates(wanted) if name.startswith("cuda") and not device_fault(name)]
    free = min((torch.cuda.mem_get_info(card)[0] for card in cards), default=0)
    return len(cards) * max(1, int(free * (1 - _LARGE_STORES_SHARE) / _BYTES_A_TRAINING))


def copy_to_card(stores: Sequence[np.ndarray], device: torch.device) -> list[Tensor] | None:
    """Return the stores on a CUDA card, or None for another device and where they would crowd out a training."""
    if device.type != "cuda":
        return None
    size = sum(store.nbytes for store in stores)

    def leaves_room(still_to_take: int) -> bool:
        free, total = torch.cuda.mem_get_info(device)
        left = free - still_to_take
        is_small = size <= min(_SMALL_STORE_BYTES, left * _LARGE_STORES_SHARE)
        return is_small or left >= total * (1 - _LARGE_STORES_SHARE)

    torch.cuda.empty_cache()  # What this process's last training took is free again.
    if leaves_room(size):
        with suppress(torch.OutOfMemoryError):
            copies = [torch.tensor(store, device=device) for store in stores]
            if leaves_room(0):  # Other jobs may have seen the same free memory.
                return copies
            del copies
        torch.cuda.empty_cache()
    return None


@contextmanager
def deterministic_kernels(device: torch.device) -> Iterator[None]:
    """Have a card give the same bits on every run, and give the calling program its own settings back afterwards."""
    if device.type != "cuda":
        yield
        return
    cudnn = torch.backends.cudnn
    settings: Any = torch.utils.deterministic  # Its stubs lack the setting.
    mode, is_tuned, fills = torch.get_deterministic_debug_mode(), cudnn.benchmark, settings.fill_uninitialized_memory
    torch.set_deterministic_debug_mode("warn")  # A custom network may use an operation that has no such kernel.
    cudnn.benchmark = settings.fill_uninitialized_memory = False
    try:
        yield
    finally:
        torch.set_deterministic_debug_mode(mode)
        cudnn.benchmark, settings.fill_uninitialized_memory = is_tuned, fills


def device_name(device: torch.device) -> str:
    """Return what a person would call the device."""
    return f"{device} ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else str(device)


def with_resources(work: Callable[[], None], wanted: str, threads: int) -> None:
    """Do one training on so many threads. Of several cards, the one with the fewest trainings becomes the current."""
    if not torch.cuda.is_initialized():  # Once cuBLAS has its workspace, another size would overrun it.
        os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    has_choice = wanted in ("auto", "cuda") and torch.cuda.device_count() > 1
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        with threadpool_limits(threads), _place_on_a_card() if has_choice else nullcontext():
            work()
    finally:
        torch.set_num_threads(before)


@contextmanager
def _place_on_a_card() -> Iterator[None]:
    """Each training on this machine holds a lock on one place of its card. Trying a card costs memory on it."""
    folder = platformdirs.user_cache_path("pcgflow", ensure_exists=True)
    cards = deque((index, 0) for index in range(torch.cuda.device_count()) if torch.cuda.is_available())
    while cards:
        index, place = cards.popleft()
        lock = FileLock(folder / f"gpu-{torch.cuda.get_device_properties(index).uuid}-{place}.lock")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            cards.append((index, place + 1))
            continue
        try:
            if not device_fault(f"cuda:{index}"):
                torch.cuda.set_device(index)
                yield
                return
        finally:
            torch.cuda.empty_cache()
            lock.release()
    yield


@contextmanager
def explaining_memory(architecture: str) -> Iterator[None]:
    """Turn a device's lack of memory into one sentence with the remedy."""
    try:
        yield
    except (RuntimeError, MemoryError) as error:
        if not isinstance(error, MemoryError) and not any(words in str(error).lower() for words in _OUT_OF_MEMORY):
            raise
        raise PcgflowError(
            f"Training {architecture} ran out of memory; lower architectures.{architecture}.batch_size or "
            "train.jobs, or choose another train.device."
        ) from None


def mixed_dtype(network: Network, device: torch.device, precision: str) -> torch.dtype | None:
    """Return the type that autocast computes in, or None where float32 is asked for or no slower."""
    if precision == "float32" or device.type not in ("cuda", "cpu"):
        return None
    if device.type == "cuda":
        return torch.bfloat16 if torch.cuda.get_device_capability(device) >= _BFLOAT16_CAPABILITY else torch.float16
    return torch.bfloat16 if network.bfloat16_on_cpu and _cpu_has_bfloat16() else None


def needs_loss_scaling(network: torch.nn.Module, device: torch.device, dtype: torch.dtype | None) -> bool:
    """Return whether any gradient is computed in float16. cuDNN's recurrent layers are, even under bfloat16."""
    if dtype is None or device.type != "cuda":
        return False
    return dtype == torch.float16 or any(isinstance(layer, torch.nn.RNNBase) for layer in network.modules())


def _cpu_has_bfloat16() -> bool:
    """torch's test is private, so a version may lack it."""
    is_supported = getattr(torch.cpu, "_is_avx512_bf16_supported", None)
    return is_supported is not None and is_supported()


@cache
def tune_cpu() -> None:
    """Flush denormals, which stall an LSTM's backward pass, and keep freed memory."""
    torch.set_flush_denormal(True)
    keep_freed_memory()

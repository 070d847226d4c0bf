"""Choosing the device and the precision, and setting a CPU up for training."""

import logging
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cache

import platformdirs
import torch
from filelock import FileLock, Timeout
from threadpoolctl import threadpool_limits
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
}
"""By words of the error."""
_OUT_OF_MEMORY = ("out of memory", "can't allocate memory", "not enough memory", "alloc_failed")
_GPU_POLL_SECONDS = 1


def device_counts() -> dict[str, int]:
    """Return how many devices of each kind torch sees, the best kind first. One that it sees may still not work."""
    return {"cuda": torch.cuda.device_count(), "mps": int(torch.backends.mps.is_available()), "cpu": 1}


def _try_out(device: torch.device) -> None:
    signal = torch.ones(2, 2, 8, device=device)
    (functional.conv1d(signal, signal) @ signal[:, :1]).sum().item()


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


@cache
def _best_kind() -> str:
    for kind, count in device_counts().items():
        if count and kind != "cpu":
            fault = device_fault(kind)
            if fault is None:
                return kind
            log.warning("Not training on %s, which fails: %s.", kind, fault)
    return "cpu"


def choose_device(wanted: str) -> torch.device:
    """Return the device that train.device names. `auto` takes the first that works of CUDA, MPS and the CPU."""
    if wanted == "auto":
        return torch.device(_best_kind())
    if fault := device_fault(wanted):
        raise PcgflowError(f"train.device is {wanted}, but {fault}; or set it to auto.")
    return torch.device(wanted)


def device_name(device: torch.device) -> str:
    """Return what a person would call the device."""
    return f"{device} ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else str(device)


def with_resources(work: Callable[[], None], wanted: str, threads: int) -> None:
    """Do one training on so many threads. Of several GPUs, it waits for a free one, which becomes the current one."""
    has_choice = torch.cuda.device_count() > 1 and choose_device(wanted) == torch.device("cuda")
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        with threadpool_limits(threads), _free_gpu() if has_choice else nullcontext():
            work()
    finally:
        torch.set_num_threads(before)


@contextmanager
def _free_gpu() -> Iterator[None]:
    folder = platformdirs.user_cache_path("pcgflow", ensure_exists=True)
    while True:
        for index in range(torch.cuda.device_count()):
            lock = FileLock(folder / f"gpu-{torch.cuda.get_device_properties(index).uuid}.lock")
            with suppress(Timeout):
                lock.acquire(timeout=0)
            if lock.is_locked:
                try:
                    with torch.cuda.device(index):
                        yield
                    return
                finally:
                    torch.cuda.empty_cache()
                    lock.release()
        time.sleep(_GPU_POLL_SECONDS)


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
        return torch.bfloat16 if torch.cuda.is_bf16_supported(including_emulation=False) else torch.float16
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

"""Choosing the device and the precision, and setting a CPU up for training."""

import ctypes
import platform
from functools import cache

import torch

from pcgflow.common.errors import PcgflowError
from pcgflow.models.architectures.network import Network

# The numbers of two mallopt parameters, from glibc's malloc.h.
_M_TRIM_THRESHOLD = -1
_M_MMAP_MAX = -4
_NEVER_TRIM_BYTES = 2**31 - 1


def choose_device(wanted: str) -> torch.device:
    """Return the device that train.device names. `auto` takes CUDA, then MPS, then the CPU."""
    counts = {"cuda": torch.cuda.device_count(), "mps": int(torch.backends.mps.is_available()), "cpu": 1}
    if wanted == "auto":
        available = [kind for kind, count in counts.items() if count > 0]
        return torch.device(available[0])
    device = torch.device(wanted)
    if (device.index or 0) >= counts[device.type]:
        raise PcgflowError(f"train.device is {wanted}, which this machine or its torch build lacks; set it to auto.")
    return device


def mixed_dtype(network: Network, device: torch.device, precision: str) -> torch.dtype | None:
    """Return the type that autocast computes in, or None where float32 is asked for or no slower."""
    if precision == "float32" or device.type not in ("cuda", "cpu"):
        return None
    if device.type == "cuda":
        return torch.bfloat16 if torch.cuda.is_bf16_supported(including_emulation=False) else torch.float16
    return torch.bfloat16 if network.bfloat16_on_cpu and _cpu_has_bfloat16() else None


def _cpu_has_bfloat16() -> bool:
    """torch's test is private, so a version may lack it."""
    is_supported = getattr(torch.cpu, "_is_avx512_bf16_supported", None)
    return is_supported is not None and is_supported()


@cache
def tune_cpu() -> None:
    """Flush denormals, which stall an LSTM's backward pass, and keep freed memory.

    glibc otherwise hands each large tensor back to the kernel, which zeroes it again for the next step.
    """
    torch.set_flush_denormal(True)
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_MAX, 0)
        libc.mallopt(_M_TRIM_THRESHOLD, _NEVER_TRIM_BYTES)

"""Choosing the device and the precision, and setting a CPU up for training."""

import ctypes
import platform
from functools import cache

import torch

from pcgflow.common.errors import PcgflowError
from pcgflow.models.architectures.network import Network


def choose_device(wanted: str) -> torch.device:
    """`auto` takes CUDA, then MPS, then the CPU."""
    present = {"cuda": torch.cuda.device_count(), "mps": int(torch.backends.mps.is_available()), "cpu": 1}
    device = torch.device(next(kind for kind, count in present.items() if count) if wanted == "auto" else wanted)
    if (device.index or 0) >= present[device.type]:
        raise PcgflowError(f"train.device is {wanted}, which this machine or its torch build lacks; set it to auto.")
    return device


def mixed_dtype(network: Network, device: torch.device, precision: str) -> torch.dtype | None:
    """The type that autocast computes in, or None where float32 is asked for or no slower."""
    if precision == "float32" or device.type not in ("cuda", "cpu"):
        return None
    if device.type == "cuda":
        return torch.bfloat16 if torch.cuda.is_bf16_supported(including_emulation=False) else torch.float16
    native = getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
    return torch.bfloat16 if native and network.bfloat16_on_cpu else None


@cache
def tune_cpu() -> None:
    """Flush denormals, which stall an LSTM's backward pass, and keep freed memory.

    glibc otherwise hands each large tensor back to the kernel, which zeroes it again for the next step.
    """
    torch.set_flush_denormal(True)
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_max = -1, -4
        libc = ctypes.CDLL(None)
        libc.mallopt(mmap_max, 0)
        libc.mallopt(trim_threshold, 2**31 - 1)

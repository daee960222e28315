"""Arrays of any library in, the same kind out."""

import sys
import warnings
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from npa.errors import InputError
from npa.machine.memory import release_memory

_MOST_CACHED = 1 << 26  # bytes. Giving less back would cost a stream of small chunks more time than it frees.


def as_tensor(x: Any) -> Tensor:
    """`x` as a real floating-point tensor, sharing its memory where possible. CuPy arrays come through DLPack."""
    if not isinstance(x, Tensor | np.ndarray) and hasattr(x, "__dlpack__"):
        x = torch.from_dlpack(x)
    if not isinstance(x, Tensor):
        x = np.asarray(x)
        if x.dtype.kind not in "biufc":
            raise InputError(f"Expected an array of numbers; got {x.dtype}. For an MNE object, pass get_data().")
        if not x.dtype.isnative or any(stride < 0 or stride % x.itemsize for stride in x.strides):
            x = x.astype(x.dtype.newbyteorder("="), order="C")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The given NumPy array is not writable")  # inputs are only read
            x = torch.from_numpy(x)
    if x.is_complex():
        raise InputError("Expected real numbers; got complex ones.")
    return x if x.is_floating_point() else x.double()


def as_signal(x: Any) -> Tensor:
    """`x` (..., time) in float32 or float64: FFTs in half precision are too coarse for EEG."""
    signal = as_tensor(x)
    if signal.ndim == 0 or signal.numel() == 0:
        raise InputError(f"Expected samples on the last axis; got shape {tuple(signal.shape)}.")
    return signal if signal.dtype == torch.float64 else signal.float()


def like(result: Tensor, original: Any) -> Any:
    """`result` in the array library of `original`, without a copy."""
    if isinstance(original, Tensor):
        return result
    library = sys.modules[type(original).__module__.partition(".")[0]]
    if library is not np and hasattr(library, "from_dlpack"):
        if result.is_cuda and _cached(result.device) > _MOST_CACHED:  # CuPy has a pool of its own.
            release_memory()
        return library.from_dlpack(result.detach())
    return result.detach().cpu().numpy()[()]


def _cached(device: torch.device) -> int:
    return torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)


def check_finite(witness: Tensor, wait: bool = False) -> None:
    """Refuse NaN, given values that any NaN input would reach.

    On a GPU looking means waiting, so it is done only with `wait`: where the result would not show the NaN.
    """
    if (wait or witness.device.type == "cpu") and not torch.isfinite(witness).all():
        raise InputError("The signal holds NaN or infinite samples. Cut them out or interpolate them first.")


def check_sfreq(sfreq: float) -> None:
    if not 0 < sfreq < float("inf"):
        raise InputError(f"sfreq must be a positive rate in Hz; got {sfreq}.")


@cache
def chunk_size(device: torch.device) -> int:
    """Samples to work on at a time: what stays in a CPU's cache, or enough to keep a GPU busy."""
    if device.type != "cpu":
        return 1 << 25
    # glibc hands a chunk's temporaries back to the kernel and faults them in again, until it has once seen a larger
    # block freed. This one is never touched, so it costs no memory.
    np.empty(30 << 20, np.uint8)
    return 1 << 20

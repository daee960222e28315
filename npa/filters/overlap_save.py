"""The one convolution engine: overlap-save, in chunks sized for the device that holds the signal."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from npa.errors import InputError
from npa.machine.arrays import check_finite, chunk_size

_FEWEST_BLOCKS = 24  # per matrix product; fewer would spend their time on reading the matrices
_SHORT = 16  # kernels


def convolve(
    x: Tensor,
    kernel: Tensor,
    past: Tensor | None = None,
    in_place: bool = False,
    symmetric: bool = True,
    band: float = 1.0,
) -> Tensor:
    """Filter `x` (..., time) with `kernel`, which is (taps,) or (channels, taps). Differentiable in both.

    A kernel (channels, channels, taps) also mixes the channels, from its columns to its rows. It is taken to be
    `symmetric` in time, which makes its response real and halves the work. Above the share `band` of the
    frequencies, its response is taken to be zero.

    By default the kernel is centred, and the signal continues past each end by point reflection, so that neither
    an offset nor a drift makes a step there. With `past`, the taps - 1 samples before `x`, the filter is causal.

    `in_place` lets the output take the place of `x`, without gradients.
    """
    taps, n_times = kernel.shape[-1], x.shape[-1]
    if kernel.ndim > 1 and (x.ndim < 2 or x.shape[-2] != len(kernel)):
        raise InputError(f"This filter is for (..., {len(kernel)} channels, time); got shape {tuple(x.shape)}.")
    rows = x.reshape(-1, n_times)
    if past is None:
        before = _reflected(rows[:, : taps // 2 + 1].flip(1), taps // 2).flip(1)
        after = _reflected(rows, taps // 2)
    else:
        before = past.reshape(len(rows), taps - 1)
        after = rows[:, :0]

    out = rows if in_place else _empty_like(rows)
    if kernel.ndim == 3 and len(rows) > len(kernel) and n_times <= _SHORT * taps:
        return _mix_end_to_end(torch.cat([before, rows, after], 1), kernel, symmetric, band).reshape(x.shape)
    if kernel.ndim == 3:
        return _mix(before, rows, after, kernel, out, symmetric, band).view(x.shape)

    n_fft = min(max(4096, 1 << (6 * taps).bit_length()), next_fast_len(n_times + taps - 1, real=True))
    step = n_fft - taps + 1
    n_blocks = -(-n_times // step)
    n_whole = n_times // step
    # The inverse transform's 1 / n_fft is applied here, once.
    response = torch.fft.rfft(kernel.to(x.device, x.dtype), n_fft, norm="forward").unsqueeze(-2)
    if kernel.ndim == 2:
        response = response.repeat(len(rows) // len(kernel), 1, 1)

    tracked = torch.is_grad_enabled() and (x.requires_grad or kernel.requires_grad)
    n_rows = len(rows) if tracked else max(1, chunk_size(x.device) // (n_blocks * n_fft))
    for row in range(0, len(rows), n_rows):
        chunk = slice(row, row + n_rows)
        spectra = torch.fft.rfft(_blocks(before[chunk], rows[chunk], after[chunk], n_fft, step, n_blocks))
        gain = response[chunk] if kernel.ndim == 2 else response
        valid = torch.fft.irfft(spectra * gain if tracked else spectra.mul_(gain), n_fft, norm="forward")[..., -step:]
        out[chunk, : n_whole * step].unflatten(1, (n_whole, step)).copy_(valid[:, :n_whole])
        out[chunk, n_whole * step :] = valid[:, -1, : n_times - n_whole * step]
    check_finite(out[:, ::step])  # a NaN spreads over its whole block
    return out.view(x.shape)


def _mix(
    before: Tensor, rows: Tensor, after: Tensor, kernel: Tensor, out: Tensor, symmetric: bool, band: float
) -> Tensor:
    """Compute a matrix product per frequency, over many blocks at once. Short blocks keep the matrices few."""
    n_chans = len(kernel)
    taps = kernel.shape[-1]
    n_times = rows.shape[1]
    n_fft = next_fast_len(min(3 * (taps - 1) + 2, n_times + taps - 1), real=True)
    step, half = n_fft - taps + 1, taps // 2
    n_bins = int(min(1, band) * (n_fft // 2)) + 1
    response = _matrices(kernel.to(rows.device, rows.dtype), n_fft, n_bins, symmetric)
    at_once = max(_FEWEST_BLOCKS, chunk_size(rows.device) // (n_chans * n_fft)) * step
    for row in range(0, len(rows), n_chans):
        own = slice(row, row + n_chans)
        # It is written a turn late: `out` may be `rows`, and the next blocks reach back.
        finished = rows.new_empty(n_chans, 0)
        for start in range(0, n_times, at_once):
            length = min(at_once, n_times - start)
            n_blocks = -(-length // step)
            parts = (before[own], rows[own], after[own], rows.new_zeros(n_chans, step))
            blocks = _cut(parts, start, start + (n_blocks - 1) * step + n_fft).unfold(1, n_fft, step)
            # Transposing channel by channel stays in the cache, and is several times as fast as all at once.
            spectra = torch.fft.rfft(blocks)[..., :n_bins].transpose(1, 2).contiguous()
            out[own, start - finished.shape[1] : start] = finished
            columns = torch.view_as_real(spectra).flatten(2) if symmetric else spectra
            mixed = (response @ columns.transpose(0, 1)).transpose(0, 1).contiguous()
            mixed = torch.view_as_complex(mixed.unflatten(2, (-1, 2))) if symmetric else mixed
            spectra = torch.nn.functional.pad(mixed.transpose(1, 2), (0, n_fft // 2 + 1 - n_bins)).contiguous()
            valid = torch.fft.irfft(spectra, n_fft, norm="forward")[..., half : half + step]
            finished = valid.flatten(1)[:, :length]
        out[own, n_times - finished.shape[1] :] = finished
    check_finite(out[:, ::step])
    return out


def _mix_end_to_end(padded: Tensor, kernel: Tensor, symmetric: bool, band: float) -> Tensor:
    """Mix many short trials as one signal. `padded` (trials x channels, time) has their taps - 1 further samples."""
    n_chans, _, taps = kernel.shape
    length = padded.shape[1]
    joined = padded.view(-1, n_chans, length).transpose(0, 1).flatten(1)
    mixed = _mix(joined[:, :0], joined, joined.new_zeros(n_chans, taps - 1), kernel, joined, symmetric, band)
    return mixed.unflatten(1, (-1, length))[..., : length - taps + 1].transpose(0, 1)


def _matrices(kernel: Tensor, n_fft: int, n_bins: int, symmetric: bool) -> Tensor:
    """Return the centred kernel's response (bins, channels, channels), with the inverse transform's 1 / n_fft."""
    half = kernel.shape[-1] // 2
    if not symmetric:
        centred = torch.nn.functional.pad(kernel, (0, n_fft - kernel.shape[-1])).roll(-half, -1)
        return torch.fft.rfft(centred, norm="forward")[..., :n_bins].permute(2, 0, 1).contiguous()
    return (_cosines(n_fft, half)[:n_bins].to(kernel) @ kernel[..., half:].flatten(0, 1).T).unflatten(
        1, kernel.shape[:2]
    )


@lru_cache(maxsize=8)
def _cosines(n_fft: int, half: int) -> Tensor:
    cosines = (torch.outer(torch.arange(n_fft // 2 + 1), torch.arange(half + 1)).double() * (2 * np.pi / n_fft)).cos()
    cosines[:, 1:] *= 2
    return cosines / n_fft


def _cut(parts: Sequence[Tensor], start: int, end: int) -> Tensor:
    """Samples `start` to `end` of the `parts` one after the other: a view, where one part has them all."""
    pieces = []
    for part in parts:
        if end > 0 and start < part.shape[1]:
            pieces.append(part[:, max(start, 0) : end])
        start, end = start - part.shape[1], end - part.shape[1]
    return pieces[0] if len(pieces) == 1 else torch.cat(pieces, dim=1)


def _blocks(before: Tensor, rows: Tensor, after: Tensor, n_fft: int, step: int, n_blocks: int) -> Tensor:
    """Overlapping blocks (rows, n_blocks, n_fft) of [before, rows, after, zeros], copying the signal only once."""
    parts = (before, rows, after, rows.new_zeros(len(rows), step))

    def cut(first: int, stop: int) -> Tensor:
        return _cut(parts, first * step, (stop - 1) * step + n_fft).unfold(1, n_fft, step)

    inner = range(-(-before.shape[1] // step), (before.shape[1] + rows.shape[1] - n_fft) // step + 1)
    if not inner:
        return cut(0, n_blocks)
    edges = sorted({0, inner.start, inner.stop, n_blocks})
    return torch.cat([cut(first, stop) for first, stop in pairwise(edges)], dim=1)


def _reflected(rows: Tensor, count: int) -> Tensor:
    """Return the `count` samples after the end of `rows`. A short signal is reflected again and again."""
    tail = rows[:, -count - 1 :]
    known = tail.shape[1]
    if known == 1:
        return tail.repeat(1, count)
    while tail.shape[1] < known + count:
        tail = torch.cat([tail, 2 * tail[:, -1:] - tail[:, :-1].flip(1)], dim=1)
    return tail[:, known : known + count]


def _empty_like(rows: Tensor) -> Tensor:
    if rows.device.type == "cpu" and rows.numel() > chunk_size(rows.device):
        # NumPy asks Linux for huge pages and torch does not; the page faults would cost as much as the FFTs.
        return torch.from_numpy(np.empty(rows.shape, np.float32 if rows.dtype == torch.float32 else np.float64))
    return rows.new_empty(rows.shape)

"""Causal filtering of a signal that arrives in chunks."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from npa.errors import InputError, warn
from npa.filters.drift import DriftStream
from npa.filters.kernels import frequency_response
from npa.filters.overlap_save import convolve
from npa.machine.arrays import as_signal, as_tensor, check_finite, like
from npa.spectra.calibration import MIN_SECONDS

_FADE_SECONDS = 1.0


class Stream:
    """`y = stream(chunk)` for consecutive chunks (..., channels, time); made by `Amplifier.stream`.

    The signal is taken to be zero before the first chunk. Refreshes fall on fixed sample counts, so the output
    never depends on how the signal was cut into chunks.
    """

    def __init__(
        self,
        kernel: Tensor,
        sfreq: float,
        redesign: Callable[[Tensor], Tensor],
        refresh: float | None,
        memory: float,
        drift: float | None = None,
    ) -> None:
        if refresh is not None and (refresh < _FADE_SECONDS or memory < MIN_SECONDS):
            raise InputError(
                f"Need refresh >= {_FADE_SECONDS:g} s and memory >= {MIN_SECONDS:g} s; got {refresh} and {memory}."
            )
        self.kernel, self.sfreq = kernel, sfreq
        self._redesign = redesign
        self._memory = round(memory * sfreq)
        self._period = None if refresh is None else round(refresh * sfreq)
        self._past: Tensor | None = None
        self._recent: list[Tensor] = []
        self._fading: Tensor | None = None
        self._count = 0
        self._drift = DriftStream(sfreq, drift) if drift else None

    def __repr__(self) -> str:
        return f"<Stream at {self.sfreq:g} Hz: {self.kernel.shape[-1]} taps, {self._count / self.sfreq:g} s filtered>"

    def __call__(self, chunk: Any) -> Any:
        given = as_tensor(chunk).detach()
        if given.ndim and not given.shape[-1]:
            return like(given, chunk)
        rest = as_signal(given)
        check_finite(rest)  # before any of it enters the state
        if self._past is not None and self._past.shape[:-1] != rest.shape[:-1]:
            raise InputError(f"The stream has channels {tuple(self._past.shape[:-1])}; got {tuple(rest.shape[:-1])}.")
        if self._drift:
            rest = self._drift(rest)
        parts = []
        while rest.shape[-1]:
            length = self._period - self._count % self._period if self._period else rest.shape[-1]
            parts.append(self._filter(rest[..., :length]))
            rest = rest[..., length:]
            if self._period and self._count % self._period == 0:
                self._refresh()
        return like(torch.cat(parts, dim=-1).to(given.dtype), chunk)

    def delay(self, freq: float) -> Any:
        """Return the group delay at `freq`, in seconds: how late the envelope of that rhythm comes out."""
        at = torch.tensor([float(freq)], dtype=torch.float64)
        kernel = self.kernel.cpu()
        weighted = frequency_response(kernel * torch.arange(kernel.shape[-1]), at, self.sfreq)
        return ((weighted / frequency_response(kernel, at, self.sfreq)).real / self.sfreq).squeeze(-1).tolist()

    def _filter(self, x: Tensor) -> Tensor:
        if self._past is None:
            self._past = x.new_zeros(*x.shape[:-1], self.kernel.shape[-1] - 1)
        self._past = self._past.to(x)
        self.kernel = self.kernel.to(x.device)
        y = convolve(x, self.kernel, self._past)
        if self._period:
            since = self._count % self._period
            fade = round(_FADE_SECONDS * self.sfreq)
            if self._fading is not None and since < fade:
                share = ((torch.arange(x.shape[-1], dtype=x.dtype, device=x.device) + since) / fade).clamp(max=1)
                y = torch.lerp(convolve(x, self._fading, self._past), y, share)
            self._recent.append(x.clone())
        self._past = torch.cat([self._past, x], dim=-1)[..., x.shape[-1] :]
        self._count += x.shape[-1]
        return y

    def _refresh(self) -> None:
        recent = torch.cat(self._recent, dim=-1)[..., -self._memory :]
        self._recent = [recent]
        self._fading = None
        if recent.shape[-1] < self._memory:
            return
        try:
            kernel = self._redesign(recent)
        except InputError as error:
            warn(f"The filter was not refreshed: {error}")
            return
        # The carried state fixes the length. A minimum-phase kernel has its energy in front, so its tail can go.
        self._fading = self.kernel
        self.kernel = nn.functional.pad(kernel, (0, self.kernel.shape[-1] - kernel.shape[-1]))

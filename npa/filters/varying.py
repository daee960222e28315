"""An amplifier that follows a changing spectrum."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from npa.config.base import POOR_R_SQUARED, arguments_besides
from npa.errors import InputError, naming
from npa.filters.amplifier import FORMAT_VERSION, Amplifier
from npa.machine.arrays import as_signal, as_tensor, like
from npa.spectra.calibration import MIN_SECONDS, channel_spectra, fit_each
from npa.spectra.fit import FREQ_RANGE, MIN_PEAK_HEIGHT, PEAK_THRESHOLD, PEAK_WIDTH_LIMITS
from npa.storage.files import PathLike, read_json, write_json

WINDOW_SECONDS = 20.0


class TimeVaryingAmplifier(nn.Module):
    """Amplifiers that each rule at one sample of a recording, with a raised-cosine fade from one to the next.

    Args:
        amplifiers: In the order of time.
        centres: The sample at which each one rules.
        n_times: The recording's length in samples.
    """

    def __init__(self, amplifiers: Sequence[Amplifier], centres: Sequence[int], n_times: int) -> None:
        super().__init__()
        self.amplifiers: Any = nn.ModuleList(amplifiers)
        self.centres = list(centres)
        self.n_times = n_times

    @classmethod
    def from_signal(
        cls,
        x: Any,
        sfreq: float,
        design: str = "exact",
        *,
        window: float = WINDOW_SECONDS,
        method: str = "multitaper",
        per_channel: bool = False,
        ch_names: Sequence[str] | None = None,
        multipliers: float | Sequence[float] = 1.0,
        aperiodic: bool = True,
        without: Sequence[float] | None = None,
        freq_range: Sequence[float] = FREQ_RANGE,
        mode: str = "knee",
        peak_width_limits: Sequence[float] = PEAK_WIDTH_LIMITS,
        max_n_peaks: float = math.inf,
        min_peak_height: float = MIN_PEAK_HEIGHT,
        peak_threshold: float = PEAK_THRESHOLD,
        poor_r_squared: float = POOR_R_SQUARED,
        plausible: bool = True,
    ) -> Self:
        """Fit a recording in sliding windows.

        Args:
            x: (channels, time), in any unit.
            window: In seconds, 4 at least.
            sfreq, design, method, per_channel, ch_names, multipliers, aperiodic, without: As in
                `Amplifier.from_signal`.
            freq_range, mode, peak_width_limits, max_n_peaks, min_peak_height: As in `fit_spectrum`.
            peak_threshold, poor_r_squared, plausible: Likewise.
        """
        overall = Amplifier.from_signal(**arguments_besides(locals(), "cls", "window"))
        return cls.following(as_signal(x), overall, window)

    @classmethod
    def following(cls, x: Tensor, overall: Amplifier, window: float) -> Self:
        """Refit `overall` to `x` (channels, time) in windows of `window` seconds that overlap by half or more.

        A window without a fit keeps `overall`'s.
        """
        if window < MIN_SECONDS:
            raise InputError(f"A time-varying filter needs windows of at least {MIN_SECONDS:g} s; got {window:g} s.")
        sfreq = overall.sfreq
        n_times = x.shape[-1]
        length = round(window * sfreq)
        if n_times <= length:
            return cls([overall], [n_times // 2], n_times)
        settings = dict(overall.fit_settings)
        method = settings.pop("method", "multitaper")
        starts = np.linspace(0, n_times - length, -(-2 * (n_times - length) // length) + 1).round().astype(int)
        rows = x.detach().reshape(-1, n_times)
        spectra = [channel_spectra([rows[:, start : start + length]], [length], sfreq, method) for start in starts]
        power = torch.cat([each if overall.per_channel else each.mean(0, keepdim=True) for _, each in spectra])
        size = len(overall.fits)
        names = [
            f"the window at {start / sfreq:.0f} s" + (f" of channel {index}" if overall.per_channel else "")
            for start in starts
            for index in range(size)
        ]
        fits, _ = fit_each(spectra[0][0], power, overall.fits * len(starts), names, **settings)
        groups = [fits[at : at + size] if overall.per_channel else fits[at] for at in range(0, len(fits), size)]
        amplifiers = [Amplifier(fit, sfreq, overall.design, **overall.shaping) for fit in groups]
        return cls(amplifiers, (starts + length // 2).tolist(), n_times)

    def __repr__(self) -> str:
        return f"TimeVaryingAmplifier({len(self.centres)} filters over {self.n_times / self.amplifiers[0].sfreq:g} s)"

    def forward(self, x: Any) -> Any:
        """Filter `x` (channels, time): the recording that was fitted, or another of the same length."""
        tensor = as_tensor(x)
        signal = as_signal(tensor)
        if signal.shape[-1] != self.n_times:
            raise InputError(f"This filter follows a recording of {self.n_times} samples; got {signal.shape[-1]}.")
        out = torch.zeros_like(signal)
        knots = [0, *self.centres, self.n_times]
        for index, amplifier in enumerate(self.amplifiers):
            start, centre, stop = knots[index : index + 3]
            first = max(0, start - amplifier.kernel.shape[-1])
            y = amplifier(signal[..., first : stop + amplifier.kernel.shape[-1]])[..., start - first : stop - first]
            rise = _ramp(centre - start, y) if index else y.new_ones(centre - start)
            fall = 1 - _ramp(stop - centre, y) if index < len(self.centres) - 1 else y.new_ones(stop - centre)
            out[..., start:stop] += y * torch.cat([rise, fall])
        return like(out.to(tensor.dtype), x)

    def to_dict(self) -> dict[str, Any]:
        filters = [amplifier.to_dict() for amplifier in self.amplifiers]
        return {"format_version": FORMAT_VERSION, "n_times": self.n_times, "centres": self.centres, "filters": filters}

    def save(self, path: PathLike) -> None:
        """Write the filters to `path` as JSON."""
        write_json(path, self.to_dict())

    @classmethod
    def load(cls, path: PathLike, piece: int = 0) -> Self:
        """Load it from the JSON at `path`.

        That of a recording with joins, or of a subject, has one per continuous `piece`.
        """
        stored = read_json(path, FORMAT_VERSION)
        pieces = stored.get("pieces", [stored] if "centres" in stored else [])
        if piece not in range(len(pieces)):
            raise InputError(f"{path}: holds {len(pieces)} time-varying filters, so there is no piece {piece}.")
        stored = pieces[piece]
        with naming(path):
            return cls([Amplifier.from_dict(each) for each in stored["filters"]], stored["centres"], stored["n_times"])


def _ramp(length: int, template: Tensor) -> Tensor:
    return (torch.arange(length, dtype=template.dtype, device=template.device) * (np.pi / 2 / length)).sin().square()

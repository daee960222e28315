"""An amplifier that follows a changing spectrum."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from npa.arrays import as_signal, as_tensor, like
from npa.errors import InputError, naming
from npa.filters.amplifier import FORMAT_VERSION, Amplifier
from npa.spectra.calibration import MIN_SECONDS, channel_spectra, fit_each
from npa.storage import PathLike, read_json, write_json

WINDOW_SECONDS = 20.0


class TimeVaryingAmplifier(nn.Module):
    """Amplifiers that each rule at one sample of a recording, with a raised-cosine fade from one to the next."""

    def __init__(self, amplifiers: Sequence[Amplifier], centres: Sequence[int], n_times: int) -> None:
        super().__init__()
        self.amplifiers: Any = nn.ModuleList(amplifiers)
        self.centres, self.n_times = list(centres), n_times

    @classmethod
    def from_signal(
        cls, x: Any, sfreq: float, design: str = "exact", *, window: float = WINDOW_SECONDS, **options: Any
    ) -> Self:
        """Fit `x` (channels, time) in windows of `window` seconds. `options` are `Amplifier.from_signal`'s."""
        return cls.following(as_signal(x), Amplifier.from_signal(x, sfreq, design, **options), window)

    @classmethod
    def following(cls, x: Tensor, overall: Amplifier, window: float) -> Self:
        """Refit `overall` in windows that overlap by half or more. A window without a fit keeps `overall`'s."""
        if window < MIN_SECONDS:
            raise InputError(f"A time-varying filter needs windows of at least {MIN_SECONDS:g} s; got {window:g} s.")
        sfreq, n_times = overall.sfreq, x.shape[-1]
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

    def forward(self, x: Any) -> Any:
        """Filter the recording that was fitted, or another of the same length."""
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
        write_json(path, self.to_dict())

    @classmethod
    def load(cls, path: PathLike, piece: int = 0) -> Self:
        """The file of a recording with joins, or of a subject, has a filter per continuous `piece`."""
        stored = read_json(path, FORMAT_VERSION)
        pieces = stored.get("pieces", [stored] if "centres" in stored else [])
        if piece not in range(len(pieces)):
            raise InputError(f"{path}: holds {len(pieces)} time-varying filters, so there is no piece {piece}.")
        stored = pieces[piece]
        with naming(path):
            return cls([Amplifier.from_dict(each) for each in stored["filters"]], stored["centres"], stored["n_times"])


def _ramp(length: int, template: Tensor) -> Tensor:
    return (torch.arange(length, dtype=template.dtype, device=template.device) * (np.pi / 2 / length)).sin().square()

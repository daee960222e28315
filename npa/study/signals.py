"""What a condition did to the signal, summed up for the report: spectra, class contrasts and ERP differences."""

from typing import Any

import numpy as np
import torch

from npa.config.base import BANDS
from npa.loading.signal import Windows
from npa.loading.study import Study
from npa.spectra.density import psd


def describe_signals(study: Study) -> dict[str, Any]:
    """Means over subjects. Contrasts are the first class minus the second, over the subjects that have both."""
    design, device = study.design, study.signal.device
    records = [each.record for each in study.signal.units.values()]
    freqs = records[0].freqs
    arrays: dict[str, Any] = {
        "freqs": freqs,
        "before": _geometric_mean([np.interp(freqs, each.freqs, each.before.mean(0)) for each in records]),
        "after": _geometric_mean([np.interp(freqs, each.freqs, each.after) for each in records]),
    }

    erps, spectra = [], []
    for name, prepared in study.signal.units.items():
        own = (design.windows.unit.to_numpy() == name) & (design.kind.predicts == "classes")
        sets = [np.flatnonzero(own & (design.targets == target)) for target in (0, 1)]
        if min(map(len, sets)) < 2:
            continue
        unscale = torch.linalg.pinv(torch.tensor(prepared.record.scaling, device=device)) * 1e6
        (first_erp, first_power), (second_erp, second_power) = (
            _class_means(study.signal.windows(rows), unscale, design.layout.sfreq) for rows in sets
        )
        erps.append(first_erp - second_erp)
        spectra.append([first_power, second_power])

    if erps and design.kind.event_locked:
        arrays |= {"times": design.tmin + np.arange(design.n_times) / design.layout.sfreq, "erp": np.mean(erps, 0)}
    elif spectra:
        freqs = np.fft.rfftfreq(design.n_times, 1 / design.layout.sfreq)
        in_alpha = (freqs >= BANDS["alpha"][0]) & (freqs <= BANDS["alpha"][1])
        first, second = _geometric_mean(np.array(spectra)[..., in_alpha].sum(-1))
        arrays |= {
            "class_freqs": freqs,
            "class_power": _geometric_mean(spectra),
            "alpha_contrast": 10 * np.log10(first / second),
        }
    return arrays


def _class_means(windows: Windows, unscale: torch.Tensor, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """The paper's ERP (the mean over trials, divided by their variance), and the mean spectrum in µV²/Hz."""
    total: Any = 0
    squares: Any = 0
    power: Any = 0
    rows = windows.rows
    for x in windows.samples():
        total = total + x.sum(0).double()
        squares = squares + x.square().sum(0).double()
        power = power + psd(unscale @ x, sfreq, n_fft=x.shape[-1])[1].sum(0)
    mean = total / len(rows)
    variance = (squares - total * mean) / (len(rows) - 1)
    return (mean / variance.clamp(min=1e-12)).cpu().numpy(), (power / len(rows)).cpu().numpy()


def _geometric_mean(values: Any) -> np.ndarray:
    """Average over the first axis, leaving out the zeros of flat channels."""
    return np.exp(np.ma.log(np.asarray(values, float)).mean(0)).filled(np.nan)

"""What a condition did to the signal, summed up for the report: spectra, class contrasts and ERP differences."""

from typing import Any

import numpy as np
import torch

from npa.batching.unmixed import UnmixedWindows
from npa.config.base import BANDS
from npa.loading.signal import Windows
from npa.loading.study import Study
from npa.spectra.density import psd
from npa.statistics.positive import target_class

_MOST_UNCACHED = 12  # subjects whose cleaned signal is made again, where the cache does not keep it


def describe_signals(study: Study) -> dict[str, Any]:
    """Give means over subjects. A contrast is over those who have both of the classes that are `contrasted`."""
    design, device = study.design, study.signal.device
    records = [each.record for each in study.signal.units.values()]
    freqs = records[0].freqs
    arrays: dict[str, Any] = {
        "freqs": freqs,
        "before": _geometric_mean([np.interp(freqs, each.freqs, each.before.mean(0)) for each in records]),
        "after": _geometric_mean([np.interp(freqs, each.freqs, each.after) for each in records]),
    }

    pair = [0, 1]
    if design.kind.event_locked and design.kind.predicts == "classes":
        target = design.classes.index(target_class(design.windows.label.tolist(), design.data.positive))
        pair = [target, int(target == 0)]
        arrays |= _class_responses(study)
    erps, spectra = [], []
    for name, prepared in study.signal.units.items():
        own = (design.windows.unit.to_numpy() == name) & (design.kind.predicts == "classes")
        sets = [np.flatnonzero(own & (design.targets == target)) for target in pair]
        if min(map(len, sets)) < 2:
            continue
        unscale = torch.linalg.pinv(torch.tensor(prepared.record.scaling, device=device)) * 1e6
        (first_erp, first_power), (second_erp, second_power) = (
            _class_means(study.signal.windows(rows), unscale, design.layout.sfreq) for rows in sets
        )
        erps.append(first_erp - second_erp)
        spectra.append([first_power, second_power])

    if erps and design.kind.event_locked:
        arrays |= {"erp": np.mean(erps, 0), "contrasted": pair}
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


def _class_responses(study: Study) -> dict[str, Any]:
    """Average each class's trials in the cleaned signal, as (classes, channels, time) in µV."""
    design, signal = study.design, study.signal
    first_pieces = np.cumsum([0, *(len(each.record.pieces) for each in signal.units.values())])
    subjects = study.preparer.subjects
    means = []
    responding = set()
    for subject, first in zip(subjects[: _MOST_UNCACHED if subjects[0].frugal else None], first_pieces, strict=False):
        rows = np.flatnonzero(design.windows.unit.to_numpy() == subject.name)
        if not len(rows):
            continue
        cleaned = subject.unfiltered(study.preparer.chains.main)
        channels = [cleaned.record.channels.names.index(name) for name in design.layout.channels]
        places = signal.places.iloc[rows].assign(piece=lambda table, first=first: table.piece - first)
        unmixed = UnmixedWindows(
            cleaned.streamed(), channels, places, design.n_times, design.layout.sfreq, signal.device
        )
        trials = unmixed.amplitudes(np.arange(len(rows)), design.tmin)
        members = torch.tensor(np.eye(len(design.classes))[design.targets[rows]].T).to(trials)
        means.append(torch.tensordot(members / members.sum(1, keepdim=True), trials, 1).cpu().numpy())
        responding.add(subject.id)
    return {
        "times": design.tmin + np.arange(design.n_times) / design.layout.sfreq,
        "responses": np.ma.masked_invalid(means).mean(0).filled(0),
        "n_responding": len(responding),
    }


def _class_means(windows: Windows, unscale: torch.Tensor, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the paper's ERP (the mean over trials, divided by their variance), and the mean spectrum in µV²/Hz."""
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

"""Blinks, the paper's way: PCA, then ICA, then the one component that follows the vertical EOG."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy.signal import find_peaks
from scipy.stats import kurtosis
from torch import Tensor

from npa.cleaning.ica import full_rotation, seeded_rotation
from npa.filters.kernels import passband_kernel
from npa.filters.overlap_save import convolve
from npa.findings.raising import warn_of
from npa.storage.records import Array

BAND = (1.0, 40.0)
RATE = 128.0
VARIANCE_KEPT = 0.98
# The paper scores over 1-40 Hz, where an EOG channel can share more with a brain component than with the blinks.
SCORING_LOWPASS = 10.0

_MIN_CHANNELS = 8
_MIN_SECONDS = 10.0
_MIN_EOG_CORRELATION = 0.3
_MIN_FRONTAL_CORRELATION = 0.7
_MIN_KURTOSIS = 3.0
_MIN_BLINKS = 3
_BLINK_HEIGHT = 6.0  # standard deviations of the component between blinks


@dataclass(frozen=True)
class Blink:
    """`pattern` (channels,) times `unmixing` (channels,) is the projection that is subtracted."""

    pattern: Array
    unmixing: Array
    component: int
    correlations: Array  # of every component with the reference
    reference: str


def fit_blink(
    pieces: Sequence[Tensor],
    sfreq: float,
    names: Sequence[str],
    eog: Sequence[str],
    places: Mapping[str, Sequence[float]],
    seeded: bool = True,
) -> Blink | None:
    """Return the blink component in `pieces`, which hold the channels `names` and then `eog`. If there is none, warns.

    Unless `seeded`, it comes from a full ICA, as decoders of release 0.1.0 expect.
    """
    kernel = passband_kernel(sfreq, BAND[0], min(BAND[1], 0.4 * sfreq))
    step = max(1, int(sfreq // RATE))
    stretch = np.hstack([convolve(piece, kernel)[:, ::step].cpu().double().numpy() for piece in pieces])
    eeg = stretch[: len(names)]
    sfreq = sfreq / step

    alive = eeg.std(1) > 0
    references = {
        name: signal
        for name, signal in zip(eog, stretch[len(names) :], strict=True)
        if signal.std() > 0 and not re.search("^h|heog", name, re.IGNORECASE)
    }
    needed = [_MIN_EOG_CORRELATION] * len(references)
    if frontal := _frontal([name for name, ok in zip(names, alive, strict=True) if ok], places):
        references["+".join(frontal)] = eeg[[names.index(name) for name in frontal]].mean(0)
        needed.append(_MIN_FRONTAL_CORRELATION)
    for problem, reason in [
        (alive.sum() < _MIN_CHANNELS, f"ICA needs {_MIN_CHANNELS} EEG channels, and there are {alive.sum()}"),
        (
            eeg.shape[1] < _MIN_SECONDS * sfreq,
            f"ICA needs {_MIN_SECONDS:g} s, and there are {eeg.shape[1] / sfreq:.3g}",
        ),
        (not references, "there is neither a vertical EOG nor a frontal channel"),
    ]:
        if problem:
            warn_of("cannot_find_blinks", reason=reason)
            return None

    variances, axes = (part[..., ::-1] for part in np.linalg.eigh(np.cov(eeg)))
    count = max(2, int(np.searchsorted(np.cumsum(variances) / variances.sum(), VARIANCE_KEPT)) + 1)
    variances = np.maximum(variances[:count], 1e-12 * variances[0])
    axes = axes[:, :count]
    axes = axes * np.sign(axes[np.abs(axes).argmax(0), np.arange(count)])
    whitener = (axes / np.sqrt(variances)).T
    white = whitener @ eeg
    rotation = (
        seeded_rotation(white, _slow(np.array(list(references.values())), sfreq)) if seeded else full_rotation(white)
    )
    unmixing = rotation @ whitener
    patterns = np.linalg.pinv(unmixing)

    slow = _slow(np.vstack([unmixing @ eeg, *references.values()]), sfreq)
    correlations = np.abs(np.corrcoef(slow)[count:, :count])
    # Following the reference is not enough, least of all a frontal stand-in, which some component always follows.
    spiky = kurtosis(slow[:count], axis=1) >= _MIN_KURTOSIS
    if seeded:  # one artefact makes a component spiky too, and whether ICA lands on that is a matter of luck
        spiky &= [_count_peaks(source, sfreq) >= _MIN_BLINKS for source in slow[:count]]
    in_front = np.array([_is_frontal(names[top], places) for top in np.abs(patterns).argmax(0)])
    scores = correlations * (spiky & in_front)
    convincing = scores.max(1) >= needed
    if not convincing.any():
        warn_of("no_blink")
        return None
    if frontal and convincing[:-1].any():  # a true EOG goes before the stand-in
        convincing[-1] = False
    row, component = np.unravel_index((scores * convincing[:, None]).argmax(), scores.shape)
    sign = np.sign(patterns[np.abs(patterns[:, component]).argmax(), component])
    return Blink(
        sign * patterns[:, component],
        sign * unmixing[component],
        int(component),
        correlations[row],
        list(references)[row],
    )


def _count_peaks(source: np.ndarray, sfreq: float) -> int:
    size = np.abs(source)
    deviation = np.median(size) / 0.6745  # of a Gaussian background
    return len(find_peaks(size, height=_BLINK_HEIGHT * deviation, distance=sfreq)[0])


def _slow(signals: np.ndarray, sfreq: float) -> np.ndarray:
    return convolve(torch.from_numpy(signals), passband_kernel(sfreq, None, SCORING_LOWPASS)).numpy()


def _frontal(names: Sequence[str], places: Mapping[str, Sequence[float]]) -> list[str]:
    if poles := [name for name in names if name.lower().partition("-")[0] in ("fp1", "fpz", "fp2")]:
        return poles
    return sorted(
        (name for name in names if name in places and _is_frontal(name, places)), key=lambda name: -places[name][1]
    )[:2]


def _is_frontal(name: str, places: Mapping[str, Sequence[float]]) -> bool:
    """Tell whether a channel is in the front quarter of the cap.

    Without a position, a channel gets the benefit of the doubt.
    """
    if name not in places:
        return True
    depth = [place[1] for place in places.values()]
    return bool(places[name][1] >= max(0.03, max(depth) - 0.25 * np.ptp(depth)))


def mean_blink(blink: Blink, pieces: Sequence[Tensor], sfreq: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times, and the average blink before and after its removal, at the channel where it is largest."""
    reach = round(sfreq / 2)
    channel = int(blink.pattern.argmax())
    kernel = passband_kernel(sfreq, BAND[0], min(BAND[1], 0.4 * sfreq))
    rows = [
        convolve(torch.stack([piece[channel], torch.as_tensor(blink.unmixing) @ piece]), kernel) for piece in pieces
    ]
    signal, source = np.pad(torch.cat(rows, dim=1).numpy(), [(0, 0), (reach, reach)])
    tops, _ = find_peaks(source, height=min(4.0, source.max() / 2), distance=reach)  # the source has unit variance
    around = tops[:, None] + np.arange(-reach, reach + 1)
    return (
        np.arange(-reach, reach + 1) / sfreq,
        signal[around].mean(0),
        (signal - blink.pattern[channel] * source)[around].mean(0),
    )

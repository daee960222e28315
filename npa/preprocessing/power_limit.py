"""A calibration in which the artefacts that are left cannot own an estimate."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import torch
from scipy.ndimage import minimum_filter1d
from torch import Tensor
from torch.nn import functional

from npa.preprocessing.calibration import Calibration, Stretch

CEILING = 10.0  # times the median power; closing the eyes stays under this
_BLOCK_SECONDS = 1.0


def power_limited(calibration: Calibration) -> Calibration:
    """Seconds with more power than the ceiling are turned down to it, smoothly and on all channels alike."""
    size = round(_BLOCK_SECONDS * calibration.channels.sfreq)
    rows = calibration.channels.good
    powers = [_block_powers(stretch, size, rows) for stretch in calibration]
    shares = np.repeat(calibration.weights, [len(each) for each in powers])
    ceiling = CEILING * np.quantile(np.concatenate(powers), 0.5, weights=shares, method="inverted_cdf")
    if not ceiling > 0:
        return calibration
    gains = [np.sqrt(ceiling / np.maximum(each, ceiling)) for each in powers]
    stretches = [
        Stretch(at, 0, each.length, each.weight, each.recording) for at, each in enumerate(calibration.stretches)
    ]
    return replace(calibration, signal=_TurnedDown(calibration, gains), stretches=stretches)


def _block_powers(stretch: Tensor, size: int, rows: list[int]) -> np.ndarray:
    size = min(size, stretch.shape[1])
    norms = torch.linalg.vector_norm(stretch.unfold(1, size, size), dim=2)[rows]
    return (norms.double().square().sum(0) / size).cpu().numpy()


@dataclass(frozen=True)
class _TurnedDown:
    calibration: Calibration
    gains: list[np.ndarray]  # per stretch and block

    def __iter__(self) -> Iterator[Tensor]:
        apart = all(a.piece != b.piece or a.stop <= b.start for a, b in pairwise(self.calibration.stretches))
        in_place = apart and getattr(self.calibration.signal, "disposable", False)
        for stretch, gains in zip(self.calibration, self.gains, strict=True):
            if gains.min() == 1:
                yield stretch
                continue
            widened = minimum_filter1d(gains, 3)  # so that the fades lie beside the artefact, not on it
            knots = torch.as_tensor(widened, dtype=stretch.dtype, device=stretch.device)
            fade = functional.interpolate(knots[None, None], stretch.shape[1], mode="linear")[0]
            yield stretch.mul_(fade) if in_place else stretch * fade

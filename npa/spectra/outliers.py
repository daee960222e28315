"""Which channels would mislead a mean spectrum."""

import numpy as np

LOUD = 10.0  # times the median channel's power
_BROADBAND = 3.0  # a strong rhythm lifts a few frequencies, and an artefact most of them
_FLAT_SLOPE, _BRAIN_SLOPE = -0.25, -0.8


def outlying_channels(freqs: np.ndarray, power: np.ndarray, loud: float = LOUD) -> dict[int, str]:
    """Rows of `power` (channels, F), within the range of a fit, each with the reason. One row at least is left."""
    power = np.maximum(power[:, freqs > 0], 1e-300)
    freqs = freqs[freqs > 0]
    if len(freqs) < 4:
        return {}
    # Loose electrodes are told by their shape and not by a vote, which they win where most are loose.
    logs = np.log(power)
    half = len(freqs) // 2
    slopes = (np.median(logs[:, half:], 1) - np.median(logs[:, :half], 1)) / np.log(
        np.median(freqs[half:]) / np.median(freqs[:half])
    )
    like_brain = slopes < _BRAIN_SLOPE
    loose = (slopes > _FLAT_SLOPE) & like_brain.any() & (np.median(slopes) > _FLAT_SLOPE)
    usual = power[~loose]
    large = power.sum(1) > loud * np.median(usual.sum(1))
    large &= np.median(power / np.median(usual, 0), 1) > min(_BROADBAND, loud)
    reasons = dict.fromkeys(np.flatnonzero(large).tolist(), f"over {loud:g} times the usual power")
    return reasons | dict.fromkeys(np.flatnonzero(loose).tolist(), "a flat spectrum, as a loose electrode has")


def listed(reasons: dict[int, str], names: list[str]) -> str:
    """List the channels with their reasons, for a warning."""
    kinds = dict.fromkeys(reasons.values())
    return "; ".join(
        f"{', '.join(names[row] for row in sorted(reasons) if reasons[row] == kind)} ({kind})" for kind in kinds
    )

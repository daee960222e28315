"""The baseline of event-locked windows. It differs from window to window, so it is applied as they are cut."""

import numpy as np

from npa.errors import InputError


def baseline_samples(baseline: tuple[float, float], tmin: float | None, n_times: int, sfreq: float) -> tuple[int, int]:
    """Return its start and stop in a window that starts `tmin` seconds from an event. Both ends count, as in MNE."""
    if tmin is None:
        raise InputError("preprocess.baseline needs trials, or windows that start at one delay from an event.")
    first = baseline[0] * sfreq - round(tmin * sfreq)
    last = baseline[1] * sfreq - round(tmin * sfreq)
    start = max(0, int(np.ceil(first - 1e-6)))
    stop = min(n_times, int(np.floor(last + 1e-6)) + 1)
    if first < -1 or last > n_times + 1 or start >= stop:
        raise InputError(
            f"preprocess.baseline is {baseline[0]:g} to {baseline[1]:g} s, and must lie in the windows, which run "
            f"from {tmin:g} to {tmin + n_times / sfreq:g} s. Change data.tmin and data.window, for all conditions."
        )
    return start, stop

"""Units of voltage as files spell them, and what to do where they say none."""

import re

import numpy as np

from npa.findings.raising import warn_of

VOLTS_PER_UNIT = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "µV": 1e-6, "μV": 1e-6, "nV": 1e-9}
# Besides the micro sign itself: its UTF-8 and Shift JIS bytes read as Latin-1, and what is left where it was lost.
_PREFIXES = {"": 1.0, "m|milli": 1e-3, "u|µ|μ|âµ|î¼|\x83ê|\\?|\ufffd|micro|mc|mk": 1e-6, "n|nano": 1e-9}
_TOO_SMALL_FOR_MICROVOLTS = 5e-4


def volts_per(unit: str) -> float | None:
    """Give the factor for `uV`, `UV`, `microvolts` and the like, or None if it is no voltage."""
    found = re.fullmatch(r"(.*?)[ -]?v(olts?)?", unit.strip().lower())
    if found is None:
        return None
    return next((factor for prefix, factor in _PREFIXES.items() if re.fullmatch(prefix, found[1])), None)


def assumed_scale(eeg: np.ndarray, file: str) -> float:
    """Volts per unit of `eeg` (channels, time) from a file that names none: µV, unless they are far too small."""
    sample = eeg[:, :: 1 + eeg.shape[1] // 2000]
    if (
        sample.size
        and 0 < np.nanmedian(np.abs(sample - np.nanmedian(sample, 1, keepdims=True))) < _TOO_SMALL_FOR_MICROVOLTS
    ):
        warn_of("read_as_volts", file=file)
        return 1.0
    return 1e-6

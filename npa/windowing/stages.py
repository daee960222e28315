"""Scored nights. Their classes are very unequal, and follow the time by their nature."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from npa.config.data import Data
from npa.recordings.source import Source

_STAGE = re.compile(r"sleep[ _-]?stage.*|(stage[ _-]?)?(w|a?wake|n?rem|r|sws|(n|nrem)[ _-]?[1-4])|stage[ _-]?\d", re.I)
_PAGE_SECONDS = 30.0
_FEWEST_STAGES = 3


def are_stages(data: Data, sources: Sequence[Source]) -> bool:
    """Tell whether blocks are stages: three classes at least, by their names, or numbered from 0 in pages of 30 s."""
    events = {event: label for source in sources for event, label in source.events.items()}
    staged = {label for event, label in events.items() if _STAGE.fullmatch(event) or _STAGE.fullmatch(label)}
    if data.window == _PAGE_SECONDS and "0" in events and set(events.values()) <= set("012345"):
        staged = set(events.values())
    return data.blocks and len(staged) >= _FEWEST_STAGES


def with_usual_balance(data: Data, sources: Sequence[Source]) -> Data:
    """Unless someone has chosen, all of a night is kept. A cut to its rarest stage would leave next to nothing."""
    if "balance" in data.unset and are_stages(data, sources):
        return data.model_copy(update={"balance": "all"})
    return data


def trimmed(windows: pd.DataFrame, kept: Mapping[str, float], seconds: float) -> pd.DataFrame:
    """Where a class begins or ends a recording, keep only the seconds of it that `kept` allows next to the others.

    The windows last so many `seconds`. A recording that has no other class keeps none.
    """
    for label, margin in kept.items():
        others = windows.onset.where(windows.label != label).groupby(windows.source)
        earliest = others.transform("min") - margin - 1e-6
        latest = others.transform("max") + np.floor(margin / seconds + 1e-6) * seconds + 1e-6
        windows = windows[windows.onset.between(earliest, latest)]
    return windows.reset_index(drop=True)

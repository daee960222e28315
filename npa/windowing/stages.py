"""Scored nights. Their classes are very unequal, and follow the time by their nature."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from npa.config.data import Data
from npa.recordings.events import same_event
from npa.recordings.source import Source
from npa.windowing.headers import Header

_OF_SLEEP = re.compile(
    r"sleep[ _-]?(stage.*|[a-z]{1,3}\d?)|(stage[ _-]?)?(w|a?wake|n?rem|r|sws|(n|nrem)[ _-]?[1-4])|(stage \d|rem) sleep",
    re.I,
)
_NUMBERED = re.compile(r"stage[ _-]?\d", re.I)  # A task has such stages too.
_PAGE_SECONDS = 30.0
_SHORTEST_PAGE = 10.0  # seconds. A rodent's are shorter, and its recordings are long.
_SHORTEST_NAP = 1200.0  # seconds
_FEWEST_STAGES = 3


def are_stages(data: Data, sources: Sequence[Source], headers: Sequence[Header]) -> bool:
    """Tell whether blocks are stages of sleep: by their names or numbers, and by long pages or long recordings."""
    events = {event: label for source in sources for event, label in source.events.items()}
    numbered = data.window == _PAGE_SECONDS and "0" in events and set(events.values()) <= set("012345")
    named = _named_as_stages(events) or (numbered and len(set(events.values())) >= _FEWEST_STAGES)
    long = data.window >= _SHORTEST_PAGE or max((header.seconds for header in headers), default=0) >= _SHORTEST_NAP
    return data.blocks and named and long


def _named_as_stages(events: Mapping[str, str]) -> bool:
    def named(pattern: re.Pattern[str]) -> set[str]:
        return {label for event, label in events.items() if pattern.fullmatch(event) or pattern.fullmatch(label)}

    return bool(named(_OF_SLEEP)) and len(named(_OF_SLEEP) | named(_NUMBERED)) >= _FEWEST_STAGES


def keys_of(names: Iterable[str], events: Mapping[str, str]) -> dict[str, str]:
    """Find the key of `events` that each name answers to. Letter case tells trials apart, but never stages."""
    listed = list(dict.fromkeys(names))
    keys = {}
    if _named_as_stages(events):
        keys = {name: key for name in listed for key in events if same_event(name.casefold(), key.casefold())}
    return keys | {name: key for name in listed for key in events if same_event(name, key)}


def is_stage(name: str) -> bool:
    return bool(_OF_SLEEP.fullmatch(name)) and not name.endswith("?")


def with_usual_balance(data: Data, sources: Sequence[Source], headers: Sequence[Header]) -> Data:
    """Unless someone has chosen, all of a night is kept. A cut to its rarest stage would leave next to nothing."""
    if "balance" in data.unset and are_stages(data, sources, headers):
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

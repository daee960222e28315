"""The numbers of a target that belong to trials or to spans of time.

A reader keeps each as an annotation beside its row's own event, so that both go through the recording's clock.
"""

import re
from collections.abc import Collection, Iterable

import numpy as np

from npa.recordings.events import Event

_PREFIX = "value:"
GIVEN = "target"  # the name of a target that came with a Recording, and not from a column


def value_events(onsets: Iterable[float], durations: Iterable[float], numbers: np.ndarray) -> list[Event]:
    """Make an event for each of the `numbers` that is not NaN."""
    rows = zip(onsets, durations, numbers.tolist(), strict=True)
    return [Event(onset, duration, f"{_PREFIX}{number!r}") for onset, duration, number in rows if np.isfinite(number)]


def is_value(event: Event) -> bool:
    return event.name.startswith(_PREFIX)


def value_of(event: Event) -> float:
    return float(event.name.removeprefix(_PREFIX))


def column_named(name: str, columns: Collection[str]) -> str | None:
    """Find a column by its name in any letter case, and with any signs between its words."""
    spellings = {re.sub(r"[\W_]+", "", each.casefold()): each for each in columns}
    return name if name in columns else spellings.get(re.sub(r"[\W_]+", "", name.casefold()))

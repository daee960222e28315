"""Events from annotations, status channels and marker columns."""

from typing import NamedTuple

import mne
import numpy as np

_TRIGGER_BITS = 0xFFFF  # BioSemi keeps the amplifier's state in the higher bits


class Event(NamedTuple):
    onset: float  # seconds from the first sample
    duration: float
    name: str


def annotated(raw: mne.io.BaseRaw) -> list[Event]:
    marks = raw.annotations
    return [
        Event(float(onset - raw.first_time), float(duration), str(name))
        for onset, duration, name in zip(marks.onset, marks.duration, marks.description, strict=True)
    ]


def find_events(raw: mne.io.BaseRaw) -> list[Event]:
    """Every event of `raw` in order, as (onset in s, duration in s, name). A trigger's name is its number."""
    sfreq = raw.info["sfreq"]
    events = {(round(event.onset * sfreq), event.name): event for event in annotated(raw)}
    channels = [raw.ch_names[index] for index in mne.pick_types(raw.info, stim=True, exclude=[])]
    # Neuromag files have a channel per trigger line beside the one that sums them.
    for channel in [name for name in ("STI101", "STI 014") if name in channels][:1] or channels:
        codes = np.nan_to_num(raw.get_data([channel])[0]).round().astype(np.int64) & _TRIGGER_BITS
        steps = np.diff(codes, prepend=0)
        # Some amplifiers rest at a code other than zero; going back to it is no event.
        rest = np.bincount(codes).argmax() if (codes != 0).all() else 0
        for sample in np.flatnonzero((steps != 0) & (codes != rest)).tolist():
            events.setdefault((sample, str(codes[sample])), Event(sample / sfreq, 0.0, str(codes[sample])))
    return sorted(events.values())


def same_event(name: str, wanted: str) -> bool:
    """`Stimulus/S  1` answers to its whole name, to `S1` and to `1`."""
    name, wanted = ("".join(text.split()) for text in (name, wanted))
    kind, _, last = name.rpartition("/")
    return wanted in (name, last) or (kind == "Stimulus" and last == f"S{wanted}")

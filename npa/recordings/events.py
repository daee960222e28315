"""Events from annotations, status channels and marker columns."""

import re
from typing import NamedTuple

import mne
import numpy as np

from npa.findings.raising import warn_of
from npa.recordings.channels.sensors import notes, rows_of
from npa.recordings.triggers import as_codes, coded_events, is_analogue, pulses

CLAIMED = "event:"  # It goes in front of a name that the user has given a class, and that would mark a span or a join.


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
    """Every event of `raw` in order, as (onset in s, duration in s, name).

    A trigger's name is its number, or its channel's name where several channels are single lines.
    """
    sfreq = raw.info["sfreq"]
    events = {(round(event.onset * sfreq), event.name): event for event in annotated(raw)}
    channels = [raw.ch_names[index] for index in mne.pick_types(raw.info, meg=False, stim=True, exclude=[])]
    # Neuromag files have a channel per trigger line beside the one that sums them.
    channels = [name for name in ("STI101", "STI 014") if name in channels][:1] or channels
    found = {channel: own for channel in channels if (own := _triggers(raw, channel))}
    lines = len(found) > 1 and all(code == 1 for own in found.values() for _, code in own)
    for channel, own in found.items():
        for sample, code in own:
            name = channel if lines else str(code)
            events.setdefault((sample, name), Event(sample / sfreq, 0.0, name))
    return sorted(events.values())


def silence_triggers(raw: mne.io.BaseRaw, reason: str) -> None:
    """Keep the trigger channels of `raw` as plain ones, which give no events."""
    triggers = [name for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if kind == "stim"]
    raw.set_channel_types(dict.fromkeys(triggers, "misc"), on_unit_change="ignore")
    notes(raw.info)["reasons"] |= dict.fromkeys(triggers, reason)


def _triggers(raw: mne.io.BaseRaw, channel: str) -> list[tuple[int, int]]:
    values = as_codes(raw.get_data(rows_of(raw, [channel]))[0])
    is_status = channel.lower() == "status" and np.array_equal(values, values.round())
    if not is_analogue(values % (1 << 16) if is_status else values):
        return coded_events(values, raw.info["sfreq"], is_status)
    starts = pulses(values)
    warn_of("analogue_trigger", channel=channel, count=len(starts))
    return [(sample, 1) for sample in starts]


def same_event(name: str, wanted: str) -> bool:
    """`Stimulus/S  1` answers to its whole name, to `S1` and to `1`."""
    name, wanted = ("".join(text.split()) for text in (name.removeprefix(CLAIMED), wanted))
    kind, _, last = name.rpartition("/")
    whole = {re.sub(r"^(-?\d+)\.0+$", r"\1", each) for each in (name, last)}  # pandas writes 1 as 1.0 beside a gap
    wanted = re.sub(r"^(-?\d+)\.0+$", r"\1", wanted)
    return wanted in whole or (kind == "Stimulus" and last == f"S{wanted}")

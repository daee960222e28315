"""The chain's first act: a recording's bad spans, found without labels and alike under every condition."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple

import mne
import numpy as np

from npa.cleaning.faults import JUMP, SWING, Fault, find_faults
from npa.cleaning.mending import Damage, assess
from npa.preprocessing.calibration import Channels
from npa.recordings.events import annotated
from npa.recordings.masks import runs
from npa.recordings.spans import is_fault, samples_of

Marking = Literal["off", "mark", "mend"]

_FAR_OUT = 10.0  # interquartile ranges from the median


class Mark(NamedTuple):
    """A bad span as an annotation has it, in seconds from the first sample."""

    onset: float
    duration: float
    description: str
    channels: list[str]


def find_damage(
    raw: mne.io.BaseRaw, rows: Sequence[int], data: np.ndarray, spans: Sequence[tuple[int, int]], channels: Channels
) -> Damage:
    """`data` holds the `rows` of `raw`. Faults that an earlier pass annotated, and has mended since, still count."""
    sfreq = raw.info["sfreq"]
    faults = _annotated_faults(raw, rows, spans) + find_faults(data, spans, sfreq, len(channels.names))
    usable = np.zeros(raw.n_times, bool)
    for start, stop in spans:
        usable[start:stop] = True
    return assess(_without_overlaps(faults), usable, sfreq, channels.good)


def stopped(eeg: np.ndarray, spans: Sequence[tuple[int, int]]) -> list[Fault]:
    """Find where, between the continuous `spans` of `eeg`, all channels stand still. Padding at an end is no fault."""
    between = np.ones(eeg.shape[1], bool)
    for start, stop in spans:
        between[start:stop] = False
    if between.all() or not between.any():
        return []
    samples = eeg[:, np.flatnonzero(~between)[:: 1 + eeg.shape[1] // 2000]]
    lower, centre, upper = np.quantile(samples, [0.25, 0.5, 0.75], axis=1)
    faults = []
    for start, stop in runs(between):
        level = eeg[:, start]
        if not np.isfinite(level).all():
            continue
        railed = level.any() and (np.abs(level - centre) > _FAR_OUT * (upper - lower)).any()
        if railed or 0 < start < stop < eeg.shape[1]:
            faults += [Fault(row, start, stop, "rail" if railed else "flat") for row in range(len(eeg))]
    return faults


def annotate(raw: mne.io.BaseRaw, rows: Sequence[int], faults: Sequence[Fault]) -> None:
    """Put `faults` on those `rows` into the annotations of `raw`, in place of the ones that it had."""
    marks = raw.annotations
    sfreq = raw.info["sfreq"]
    marks.delete([at for at, each in enumerate(zip(marks.description, marks.ch_names, strict=True)) if is_fault(*each)])
    found = as_marks(faults, [raw.ch_names[index] for index in rows], sfreq)
    if found:
        onsets, durations, descriptions, channels = zip(*found, strict=True)
        marks.append(np.add(onsets, raw.first_time), durations, descriptions, ch_names=list(channels))


def as_marks(faults: Sequence[Fault], names: Sequence[str], sfreq: float) -> list[Mark]:
    """Return the `faults` on the rows that have `names`, in order. Channels that share a fault share a mark."""
    alike = defaultdict(list)
    for fault in faults:
        if fault.row < len(names):
            alike[fault.start, fault.stop, fault.kind].append(names[fault.row])
    return [
        Mark(start / sfreq, (stop - start) / sfreq, f"BAD_{kind}", channels)
        for (start, stop, kind), channels in sorted(alike.items())
    ]


def describe_marking(marking: Marking) -> str:
    if marking == "off":
        return ""
    fate = "interpolated and left out of all estimates" if marking == "mend" else "left out of all estimates"
    return (
        f"bad spans found per channel (saturated, flat, or within 0.1 s a jump of {JUMP:g} or a range of {SWING:g} "
        f"times the usual), {fate}"
    )


def _annotated_faults(raw: mne.io.BaseRaw, rows: Sequence[int], spans: Sequence[tuple[int, int]]) -> list[Fault]:
    row_of = {raw.ch_names[index]: row for row, index in enumerate(rows)}
    faults = []
    for event, names in zip(annotated(raw), raw.annotations.ch_names, strict=True):
        if is_fault(event.name, names):
            start, stop = samples_of(event, raw.info["sfreq"])
            parts = [(max(start, first), min(stop, last)) for first, last in spans if first < stop and start < last]
            kind = event.name.removeprefix("BAD_")
            faults += [Fault(row_of[name], *part, kind) for name in names if name in row_of for part in parts]
    return faults


def _without_overlaps(faults: Sequence[Fault]) -> list[Fault]:
    """Of two that overlap on a channel, the one listed first gives the kind."""
    merged: list[tuple[int, Fault]] = []
    for rank, fault in sorted(enumerate(faults), key=lambda each: each[1]):
        if merged and merged[-1][1].row == fault.row and fault.start < merged[-1][1].stop:
            other_rank, other = merged.pop()
            kind = other.kind if other_rank < rank else fault.kind
            rank = min(rank, other_rank)
            fault = Fault(fault.row, other.start, max(other.stop, fault.stop), kind)
        merged.append((rank, fault))
    return [fault for _, fault in merged]

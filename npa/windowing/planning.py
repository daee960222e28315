"""Which windows are planned in a study's recordings, and which class each has."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from npa.config.data import Data
from npa.errors import SEE_INSPECT, InputError
from npa.findings.raising import warn_of
from npa.recordings.events import Event, same_event
from npa.recordings.source import Source
from npa.recordings.spans import TRIAL_EDGE
from npa.recordings.values import is_value
from npa.windowing.clock import original_times
from npa.windowing.headers import Header
from npa.windowing.stages import keys_of, trimmed
from npa.windowing.targets import joined_spans, values_of

_FAR_LONGER = 4.0  # windows
_ROUNDING = 1e-3  # of a window, by which a block may fall short of it, besides one sample


def plan_windows(sources: Sequence[Source], headers: Sequence[Header], data: Data) -> pd.DataFrame:
    """Return a row per window. `source` is an index into `sources`, and `onset` is in seconds of that recording.

    `time` is the same, except in a file of trials: there it is counted in the recording that they were cut from.
    An event that is there twice counts once. Where the target is a number, each window also has its `value`.
    """
    rows = [
        (source.subject, str(source.path), index, onset, label)
        for index, (source, header) in enumerate(zip(sources, headers, strict=True))
        for onset, label in _planned(source, header, data)
    ]
    _warn_of_long_events(sources, headers, data)
    _warn_of_absent_events(sources, headers)
    table = pd.DataFrame(rows, columns=["subject", "recording", "source", "onset", "label"])
    table = table.astype({"source": int, "onset": float})
    sample = (table.onset * np.array([header.sfreq for header in headers])[table.source]).round()
    once = table[~table.assign(onset=sample).duplicated(["source", "onset", "label"])]
    conflicting = once.assign(onset=sample).duplicated(["source", "onset"], keep=False)
    for recording, own in once[conflicting].groupby("recording", sort=False):
        warn_of("two_classes", file=Path(recording).name, count=own.onset.nunique(), onset=own.onset.min())
    windows = trimmed(once[~conflicting], data.trim, data.window)
    windows = windows.assign(time=original_times(windows, headers))
    return windows.assign(value=values_of(windows, sources, headers, data)) if data.target else windows


def with_trial_window(data: Data, headers: Sequence[Header]) -> Data:
    """Where recordings are trials, what nobody has set is the time that all of them cover."""
    trials = np.array([header.trial for header in headers if header.trial])
    if not len(trials) or data.blocks or data.offsets:
        return data.model_copy(update={"unset": []})
    first = float(trials[:, 0].max())
    last = float(trials[:, 1].min())
    tmin = first if "tmin" in data.unset else data.tmin
    step = 1 / min(each.sfreq for each in headers)
    if (spread := np.ptp(trials, axis=0).max()) > 1e-9:  # each trial's start is rounded to the working rate
        last -= max(step, 1 / data.sfreq if data.sfreq else 0) * 1.5
    if "window" in data.unset and last - tmin < step:
        raise InputError(f"The trials all cover only {first:g} to {last:g} s, which leaves no window from {tmin:g} s.")
    if spread > 1.5 * step and "window" in data.unset:
        warn_of("trial_limits", start=tmin, stop=last)
    return data.model_copy(
        update={"tmin": tmin, "window": last - tmin if "window" in data.unset else data.window, "unset": []}
    )


def _warn_of_absent_events(sources: Sequence[Source], headers: Sequence[Header]) -> None:
    mapped = {key: label for source in sources if source.label is None for key, label in source.events.items()}
    lists = [*(header.events for header in headers), *(source.spans for source in sources)]
    names = {event.name for events in lists for event in events} if mapped else set()
    present = set(keys_of(names, mapped).values())
    absent = [key for key in mapped if key not in present and not any(same_event(name, key) for name in names)]
    if lost := sorted(set(mapped.values()) - {label for key, label in mapped.items() if key not in absent}):
        warn_of("absent_class", events=absent, classes=lost)
    elif absent:
        warn_of("absent_event", events=absent)


def _warn_of_long_events(sources: Sequence[Source], headers: Sequence[Header], data: Data) -> None:
    """Warn of events that outlast their window, as in a hypnogram, where an event stands for a run of pages."""
    if data.blocks or data.offsets:
        return
    lengths = [
        event.duration - data.tmin
        for source, header in zip(sources, headers, strict=True)
        for event in header.events_of(source)
        if not header.trial and event.duration > 0 and any(same_event(event.name, key) for key in source.events)
    ]
    windows = np.array(lengths or [0]) / data.window + 1e-6
    if windows.max() >= _FAR_LONGER or (windows.max() >= 2 and np.ptp(windows) > 1 - 1e-3):
        warn_of("long_events", seconds=max(lengths) + data.tmin, window=data.window)


def _planned(source: Source, header: Header, data: Data) -> Iterator[tuple[float, str]]:
    events = [event for event in (*header.events_of(source), *source.spans) if not is_value(event)]
    duration = header.seconds
    if source.label is not None:
        edges = [0.0, *(event.onset for event in events if event.name.endswith(TRIAL_EDGE)), duration]
        onsets = [onset for begin, end in pairwise(edges) for onset in _sliding(begin, end - begin, data)]
        if not onsets and len(edges) > 2:
            warn_of("short_trials", file=source.path.name, seconds=edges[1], window=data.window)
        elif not onsets:
            warn_of("short_recording", file=source.path.name, seconds=duration, window=data.window)
        yield from ((onset, source.label) for onset in onsets)
        return
    names = Counter(name for _, _, name in events)
    keys = keys_of(names, source.events)
    if not keys:
        found = ", ".join(f"{name} ({count})" for name, count in names.most_common(20)) or "none"
        raise InputError(
            f"{source.path}: has none of the events {', '.join(source.events)}. Its events: {found}. {SEE_INSPECT}"
        )
    mapped = [event for event in events if event.name in keys]
    if data.blocks and not any(event.duration for event in mapped):
        raise InputError(
            f"{source.path}: its events {', '.join(keys)} have no duration, so they make no blocks. Give them one; if "
            "they are the pages of a hypnogram in an event_file, state page_seconds. Else set data.blocks=false."
        )
    for event in joined_spans(mapped) if data.target and data.blocks else mapped:
        key = keys[event.name]
        offsets = data.offsets.get(key, [data.tmin])
        onsets = _through(event, header, data) if data.blocks else [event.onset + offset for offset in offsets]
        yield from ((onset, source.events[key]) for onset in onsets)


def _through(block: Event, header: Header, data: Data) -> list[float]:
    """Slide windows through a block. Its times were rounded, or it ends on its last sample, so it may fall short."""
    slack = 1 / header.sfreq + _ROUNDING * data.window
    onsets = [block.onset + offset for offset in _sliding(data.tmin, block.duration - data.tmin + slack, data)]
    last = header.seconds - data.window
    return [last if 1e-6 < onset - last <= slack and last >= 0 else onset for onset in onsets]


def with_gaps_filled(windows: pd.DataFrame, source: Source, header: Header, data: Data) -> pd.DataFrame:
    """Slide windows without a class through the parts of one recording that its planned `windows` leave out."""
    onsets = np.sort(windows.onset.to_numpy())
    begins = [0.0, *(onsets + (data.stride or data.window))]
    ends = [*onsets, header.seconds]
    added = [onset for begin, end in zip(begins, ends, strict=True) for onset in _sliding(begin, end - begin, data)]
    if not added:
        return windows
    gaps = pd.DataFrame({"onset": added, "time": added})
    gaps = gaps.assign(subject=source.subject, recording=str(source.path), source=0, label="")
    return pd.concat([windows, gaps]).sort_values("onset", kind="stable", ignore_index=True)


def _sliding(begin: float, length: float, data: Data) -> list[float]:
    return (begin + np.arange(0, length - data.window + 1e-6, data.stride or data.window)).tolist()

"""A number as the target: where each recording has it, and which value each window gets.

Such a study has a single label, the target's name. So its windows are planned, cut and counted as those of one class.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import mne
import numpy as np
import pandas as pd

from npa.config.data import Data
from npa.errors import InputError
from npa.recordings.events import Event
from npa.recordings.formats.sidecars import read_bids
from npa.recordings.reading import read
from npa.recordings.recording import metadata_cells
from npa.recordings.source import Source
from npa.recordings.spans import is_bad, is_join
from npa.recordings.typed_numbers import target_numbers
from npa.recordings.values import GIVEN, column_named, is_value, value_events, value_of
from npa.windowing.headers import Header
from npa.windowing.stages import keys_of

_COVERED = 0.9  # of a window, by spans that have a value
_ADJOINING = 0.02  # of a span's length, which may lie between it and the next


def with_target(sources: Sequence[Source], name: str) -> list[Source]:
    """Say where each recording has the target: in a column of its own, or with its events. An empty cell gives NaN."""
    known = [{"label": source.label or "", **source.columns} for source in sources]
    titles = [column_named(name, columns) or column_named(GIVEN, columns) for columns in known]
    if not any(titles):
        return [_with_timed_target(source, name) for source in sources]
    cells = [columns[title] if title else "" for columns, title in zip(known, titles, strict=True)]
    numbers = target_numbers(cells, [str(source.path) for source in sources], name).tolist()
    valued = []
    for source, columns, title, number in zip(sources, known, titles, numbers, strict=True):
        others = {key: cell for key, cell in columns.items() if key != title and (cell or key != "label")}
        events = dict.fromkeys(source.events, name)
        valued.append(replace(source, label=None if events else name, events=events, value=number, columns=others))
    return valued


def _with_timed_target(source: Source, name: str) -> Source:
    source = replace(source, label=None, events=dict.fromkeys(source.events, name))
    if source.generated or source.spans or source.metadata:
        return source
    if source.reader is read_bids or (source.reader is read and "event_file" in source.options):
        return replace(source, options={**source.options, "target": name})
    if source.path.name.lower().endswith(("epo.fif", "epo.fif.gz")) and source.path.is_file():
        return replace(source, metadata=metadata_cells(mne.read_epochs(source.path, preload=False, verbose="error")))
    return source


def events_with_values(source: Source, header: Header, name: str) -> list[Event]:
    """Give a recording's events, and its values as further ones."""
    events = [*header.events_of(source), *source.spans]
    if not (title := column_named(name, source.metadata) or column_named(GIVEN, source.metadata)):
        return events
    cells = source.metadata[title]
    trials = [event for event in events if not (is_bad(event.name) or is_join(event.name))]
    if len(trials) != len(cells) and (keys := keys_of((event.name for event in trials), source.events)):
        trials = [event for event in trials if event.name in keys]
    if len(trials) != len(cells):
        raise InputError(f"{source.path}: has {len(trials)} events, and {len(cells)} values of {name}. Give one each.")
    numbers = target_numbers(cells, [f"{source.path}, trial {at}" for at in range(1, len(cells) + 1)], title)
    return events + value_events([event.onset for event in trials], np.zeros(len(trials)), numbers)


def with_valued_events(source: Source, header: Header, name: str) -> Source:
    """Unless events were chosen, those are wanted that have a value anywhere in the recording."""
    if source.label is not None or source.events:
        return source
    events = events_with_values(source, header, name)
    valued = {round(event.onset, 6) for event in events if is_value(event)}
    names = [event.name for event in events if round(event.onset, 6) in valued and not is_value(event)]
    return replace(source, events={each: name for each in names if not (is_bad(each) or is_join(each))})


def settled_for_target(data: Data, sources: Sequence[Source], headers: Sequence[Header]) -> Data:
    """Numbers have no classes to make equal. Unless events were chosen, long or adjoining rows are spans of time."""
    if not data.target:
        return data
    like_spans = []
    for source, header in zip(sources, headers, strict=True):
        if source.value is None and not (header.trial or source.events):
            values = sorted(filter(is_value, events_with_values(source, header, data.target)))
            for value, following in pairwise([*values, *values[-1:]]):
                like_spans.append(value.duration >= 2 * data.window or _adjoin(value, following))
    spans = bool(like_spans) and not data.offsets and bool(np.mean(like_spans) >= 0.5)
    return data.model_copy(update={"balance": "all", "blocks": data.blocks or spans})


def _adjoin(first: Event, second: Event) -> bool:
    return first.duration > 0 and abs(second.onset - first.onset - first.duration) <= _ADJOINING * first.duration


def joined_spans(events: Sequence[Event]) -> list[Event]:
    """Join the spans that follow each other, so that a window may be longer than one of them."""
    joined: list[Event] = []
    for before, event in pairwise([Event(0, 0, ""), *sorted(events)]):
        if _adjoin(before, event):
            joined[-1] = joined[-1]._replace(duration=event.onset + event.duration - joined[-1].onset)
        else:
            joined.append(event)
    return joined


def values_of(windows: pd.DataFrame, sources: Sequence[Source], headers: Sequence[Header], data: Data) -> np.ndarray:
    """Give each planned window's value, or NaN: its recording's, its trial's, or the mean over its time."""
    found = np.full(len(windows), np.nan)
    for index, rows in windows.groupby("source").indices.items():
        source, header = sources[index], headers[index]
        spans = sorted(filter(is_value, events_with_values(source, header, str(data.target))))
        onsets = windows.onset.to_numpy()[rows]
        if source.value is not None:
            found[rows] = source.value
        elif spans and data.blocks:
            found[rows] = _means_over_time(spans, onsets, data.window)
        elif spans:
            for delay in {data.tmin, *(delay for delays in data.offsets.values() for delay in delays)}:
                found[rows] = np.fmax(found[rows], _at_events(spans, onsets - delay, 1 / header.sfreq))
    return found


def _at_events(spans: Sequence[Event], onsets: np.ndarray, tolerance: float) -> np.ndarray:
    starts = np.array([span.onset for span in spans])
    at = np.searchsorted(starts, onsets - tolerance).clip(max=len(spans) - 1)
    return np.where(np.abs(starts[at] - onsets) <= tolerance, np.array(list(map(value_of, spans)))[at], np.nan)


def _means_over_time(spans: Sequence[Event], onsets: np.ndarray, seconds: float) -> np.ndarray:
    """Integrate the values, and the time that has one, over each window. A span ends where the next begins."""
    starts, lengths, values = np.array([(span.onset, span.duration, value_of(span)) for span in spans]).T
    lengths = np.minimum(lengths, np.diff(starts, append=np.inf))
    times = np.c_[starts, starts + lengths].ravel()

    def integral(rates: np.ndarray) -> np.ndarray:
        totals = np.c_[np.zeros(len(spans)), rates * lengths].ravel().cumsum()
        return np.interp(onsets + seconds, times, totals) - np.interp(onsets, times, totals)

    covered = integral(np.ones(len(spans)))
    means = np.where(covered >= _COVERED * seconds, integral(values) / np.maximum(covered, 1e-12), np.nan)
    within = values[(np.searchsorted(starts, onsets + seconds / 2) - 1).clip(0)]
    return np.where(np.isclose(means, within, rtol=1e-7, atol=1e-9 * np.abs(values).max()), within, means)

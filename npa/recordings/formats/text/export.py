"""Recordings exported as text: a column per channel, and optionally times, counters, markers and classes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from npa.errors import InputError, naming
from npa.findings.raising import warn_of
from npa.recordings.channels.kinds import kind_of
from npa.recordings.channels.names import bare_name, standard_names
from npa.recordings.channels.sensors import notes
from npa.recordings.channels.units import VOLTS_PER_UNIT, assumed_scale, volts_per
from npa.recordings.clock import note_stretches
from npa.recordings.formats.text import cells
from npa.recordings.formats.text.openvibe import without_stimulations
from npa.recordings.formats.text.sheet import Sheet, read_sheet
from npa.recordings.formats.text.timing import SLOWEST_RATE, SlowRowsError, Timing, counter_gaps, timing_of
from npa.recordings.spans import TRIAL_EDGE
from npa.recordings.triggers import is_analogue

_TIME = re.compile(
    r"(lsl|unix|original)?[ _]?(time|time[ _]?stamps?|t|seconds|sec|date[ _]?time)([ _]?(s|[mnu]s|sec))?"
)
_MARKER = re.compile(
    r"(markers?|events?|triggers?|trg|stim|labels?|annotations?|elements)[ _]?(\d*|channel|id|code|value\w*|hardware)"
)
_CLASS = re.compile(r"class|target|condition")
_TRIAL = re.compile(r"(epoch|trial)([ _]?(n[or]|number|id))?")
_COUNTER = re.compile(r"(sample[ _]?)?(index|number|counter)|sample|unnamed: \d+")
_UNIT = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_SECONDS_PER = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}


@dataclass
class _Columns:
    signals: dict[str, np.ndarray] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    markers: list[np.ndarray] = field(default_factory=list)
    classes: list[np.ndarray] = field(default_factory=list)
    trials: np.ndarray | None = None
    counts: np.ndarray | None = None
    times: np.ndarray | None = None
    seconds_per_unit: float | None = None  # of `times`, where the file says


def read_text_export(
    path: Path, sfreq: float | None, units: str | None, channels: Sequence[str] | None = None
) -> mne.io.BaseRaw:
    """Values are µV unless the header or `units` says otherwise. The rate comes from the time column or `sfreq`."""
    sheet, stimulations = without_stimulations(read_sheet(path, channels), path)
    columns = _sorted_columns(sheet, path)
    names = list(columns.signals)
    standard = standard_names(names)
    volts = [volts_per(columns.units[name]) for name in names]
    # Beside columns in volts, one in another unit is no EEG.
    foreign = [name for name, unit in zip(names, volts, strict=True) if columns.units[name] and not unit and any(volts)]
    eeg = np.array([kind_of(name, standard) == "eeg" for name in standard]) & ~np.isin(names, foreign)
    data = np.array(list(columns.signals.values()))

    # Some recorders give an event a row of its own, with no samples in it.
    marked = np.any([each != "" for each in columns.markers], axis=0)
    sampled = ~(marked & np.isnan(data[eeg] if eeg.any() else data).all(0))
    if not sampled.all():
        data = data[:, sampled]
    lines = sheet.columns[0].index.to_numpy()[sampled]
    timing, stamps = _timing(columns, sampled, lines, sfreq, sheet.sfreq, path)
    assumed = assumed_scale(data[eeg], path.name) if not units and None in volts else 1e-6
    data *= np.array([VOLTS_PER_UNIT[units] if units else unit or assumed for unit in volts])[:, None]
    for row in np.flatnonzero(~eeg & np.isnan(data).any(1)):  # slow sensors fill only some rows
        data[row] = pd.Series(data[row]).ffill().bfill()
    raw = mne.io.RawArray(
        data, mne.create_info(names, timing.sfreq, ["misc" if name in foreign else "eeg" for name in names])
    )
    notes(raw.info)["reasons"] |= {name: f"its unit is {columns.units[name]}" for name in foreign}
    _annotate(raw, columns, sampled, timing)
    if stamps is not None and not timing.restarts:
        note_stretches(raw, timing.joins, stamps)
    for sample, (delay, length, name) in stimulations:
        raw.annotations.append(max(0.0, sample / timing.sfreq + delay), length, name)
    return raw


def _sorted_columns(sheet: Sheet, path: Path) -> _Columns:
    found = _Columns()
    for index, (title, column) in enumerate(zip(sheet.titles, sheet.columns, strict=True)):
        name, unit = split.groups() if (split := _UNIT.fullmatch(title)) else (title, "")
        key = bare_name(name).lower()
        if not name and index:
            _take_untitled(found, column, index, path)
        elif _TIME.fullmatch(key) or (cells.is_clock(column) and not _MARKER.fullmatch(key) and column.notna().all()):
            if found.times is None and cells.is_clock(column):
                found.times = cells.clock_seconds(column)
                found.seconds_per_unit = 1.0
            elif found.times is None:
                found.times = cells.numbers(column, path, title)
                found.seconds_per_unit = _SECONDS_PER.get(unit.lower() or re.split(r"[ _]|time(?:stamps?)?", key)[-1])
        elif _MARKER.fullmatch(key) and not _is_voltage(column):
            found.markers.append(cells.markers(column))
        elif _CLASS.fullmatch(key):
            found.classes.append(cells.markers(column, keep_zero=True))
        elif _TRIAL.fullmatch(key):
            found.trials = cells.markers(column, keep_zero=True)
        elif cells.is_text(column):
            if column.notna().mean() < 0.2:  # remarks here and there
                found.markers.append(cells.markers(column))
            else:
                warn_of("column_of_text", file=path.name, title=title)
        elif not name or _COUNTER.fullmatch(key):
            if name and found.counts is None:
                found.counts = cells.numbers(column, path, title)
        elif name in found.signals and kind_of(name, ()) == "eeg":
            raise InputError(f"{path}: has two columns named {name!r}. Rename or remove one.")
        else:
            if name in found.signals:
                name += f" {index}"
            found.signals[name] = cells.numbers(column, path, title)
            found.units[name] = unit
    if not found.signals:
        raise InputError(f"{path}: has no channel columns; its header is {', '.join(sheet.titles)}.")
    return found


def _is_voltage(column: pd.Series) -> bool:
    """Then it is kept as a trigger channel, whose pulses are the events."""
    return column.dtype.kind == "f" and bool(column.notna().all()) and is_analogue(column.to_numpy())


def _take_untitled(found: _Columns, column: pd.Series, index: int, path: Path) -> None:
    marks = cells.markers(column)
    if (marks != "").mean() > 0.2:
        raise InputError(
            f"{path}, line {column.first_valid_index()}: has a value in column {index + 1}, which has no title. Name "
            "that column, or if decimal commas split the numbers, save the file with decimal points."
        )
    warn_of("untitled_column", file=path.name, number=index + 1)
    found.markers.append(marks)


def _timing(
    columns: _Columns, sampled: np.ndarray, lines: np.ndarray, given: float | None, declared: float | None, path: Path
) -> tuple[Timing, np.ndarray | None]:
    """Find the rate and the joins, and each sample's time in seconds if the file has usable ones."""
    known = given or declared
    timing = stamps = None
    if columns.times is None and known is None:
        raise InputError(f"{path}: has no time column, so its rate is unknown. Give sfreq, or add times in seconds.")
    if columns.times is not None:
        times = columns.times[sampled]
        try:
            if not np.isfinite(times).all():
                line = lines[np.isfinite(times).argmin()]
                raise InputError(f"{path}, line {line}: has no valid time. Fill it in, or remove the line.")
            with naming(path):
                times = times * (columns.seconds_per_unit or _guessed_unit(times, known, path))
                timing = timing_of(times)
                stamps = times
        except InputError as error:
            if known is None or (isinstance(error.__cause__, SlowRowsError) and not given):
                raise
    if timing and known and abs(timing.sfreq / known - 1) > 0.02:
        used = given or timing.sfreq
        warn_of("rate_of_times", file=path.name, measured=timing.sfreq, stated=known, used=used)
        known, stamps = used, stamps if used == timing.sfreq else None
    joins = timing.joins if timing else np.zeros(0, int)
    if columns.counts is not None:
        joins = np.union1d(joins, counter_gaps(columns.counts[sampled]))
    trials = bool(timing and timing.restarts)
    if columns.trials is not None and trials:
        joins = np.union1d(joins, np.flatnonzero(columns.trials[sampled][1:] != columns.trials[sampled][:-1]) + 1)
    if len(joins) and not trials:
        warn_of("missing_samples", file=path.name, count=len(joins))
    return Timing(known or (timing.sfreq if timing else 0), joins, trials), stamps


def _guessed_unit(times: np.ndarray, sfreq: float | None, path: Path) -> float:
    """Seconds per unit of a time column that names none."""
    for unit in (1.0, 1e-3, 1e-6, 1e-9):
        if 9e8 < times[0] * unit < 4e9:  # since 1970
            return unit
    steps = np.diff(times)
    forward = steps[(steps >= 0) & (steps <= np.quantile(steps, 0.999))] if len(steps) else steps
    step = forward.mean() if len(forward) else 0
    if len(steps) and np.mean(steps == 1) > 0.9:
        if sfreq is None:
            raise InputError(
                f"{path}: its times rise by 1, as samples or ms would. Give sfreq, or name it 'time (ms)'."
            )
        return 1 / sfreq
    if step < 3 / SLOWEST_RATE:
        return 1.0
    unit, name = (1e-3, "milliseconds") if step < 1e3 / SLOWEST_RATE else (1e-6, "microseconds")
    if sfreq is None:
        warn_of("unit_of_times", file=path.name, step=step, unit=name)
    return unit


def _annotate(raw: mne.io.BaseRaw, columns: _Columns, sampled: np.ndarray, timing: Timing) -> None:
    sfreq = timing.sfreq
    sample_of = np.minimum(np.cumsum(sampled) - sampled, raw.n_times - 1)
    events = [(join, 0, TRIAL_EDGE if timing.restarts else "boundary") for join in timing.joins.tolist()]
    for marks in columns.markers:
        begins = (marks != "") & (~sampled | np.r_[True, marks[1:] != marks[:-1]])
        events += [(sample_of[row], 0, marks[row]) for row in np.flatnonzero(begins)]
    times = columns.times[sampled] if timing.restarts and columns.times is not None else None
    for marks in (each[sampled] for each in columns.classes):
        edges = np.union1d(np.flatnonzero(marks[1:] != marks[:-1]) + 1, [0, *timing.joins, len(marks)]).tolist()
        for start, stop in pairwise(edges):
            if times is not None:  # a trial's event is where its time is zero
                start += int(np.abs(times[start:stop]).argmin())
            events += [(start, stop - start, marks[start])] if marks[start] else []
    if events:
        onsets, lengths, names = zip(*events, strict=True)
        raw.annotations.append(np.array(onsets) / sfreq, np.array(lengths) / sfreq, list(map(str, names)))

"""What else is known of each window once the recordings have been read: their faults, their mains and their cuts."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from npa.design.nuisances import Nuisance, of_time, relative_sizes
from npa.loading.prepared import Record
from npa.loading.study import Study
from npa.preparing.faults import faulty_windows
from npa.preprocessing.marking import Mark

_NEARBY_SECONDS = 15.0  # on each side of a window
_FEWEST_WITH_A_LINE = 0.25  # of the recordings
_FAINTEST_LINE = 1 / 16  # of a subject's strongest


def measured_nuisances(study: Study) -> Iterator[Nuisance]:
    """Give a value of each for every window of the study's design."""
    design = study.design
    records = [study.signal.units[unit.name].record for unit in study.preparer.subjects]
    within_people = design.kind.unit == "window"
    if within_people:
        yield from of_time(design)
    faulty = _faulty_channels(study, records)
    yield Nuisance("channels", "which channels are bad, flat, noisy or interpolated", faulty, "noise")
    yield Nuisance("channels", "the number of bad, flat, noisy or interpolated channels", faulty.sum(1), "noise")
    marks = [own for record in records for own in record.marks]
    yield Nuisance("spans", "the share of bad spans", _share_of_bad_spans(design.windows, marks), "noise")
    yield from _mains(design.windows, records, within_people)

    places = study.signal.places.iloc[: len(design.windows)]
    yield Nuisance("overlap", "the overlap of neighbouring windows", _overlaps(places, design.n_times), "noise")
    if within_people:
        lengths = np.array([piece.length for record in records for piece in record.pieces])[places.piece]
        name = "the length of the recordings, or of the stretches that are cut from them"
        yield Nuisance("length", name, relative_sizes(lengths, design.windows.subject), "noise")


def _faulty_channels(study: Study, records: Sequence[Record]) -> np.ndarray:
    """Give 1 where a channel is unsound in a window, and otherwise 0: (windows, channels)."""
    design = study.design
    marks = []
    for record in records:
        repaired = record.outline.get("prep", [])
        for spans, symptoms, bads in zip(record.marks, record.symptoms, record.bads, strict=True):
            marks.append([*spans, *symptoms.odd, Mark(0.0, np.inf, "", [*bads, *repaired])])
    return faulty_windows(design.windows, design.data.window, marks, design.layout.eeg).astype(np.float32)


def _share_of_bad_spans(windows: pd.DataFrame, marks: Sequence[Sequence[Mark]]) -> np.ndarray:
    """Find how much of the time around each window is marked on any channel."""
    shares = np.zeros(len(windows))
    onsets = windows.onset.to_numpy()
    for source, rows in windows.groupby("source").indices.items():
        covered = 0.0
        for mark in sorted(marks[source]):
            start = max(mark.onset, covered)
            covered = max(covered, mark.onset + mark.duration)
            ends = np.clip([[start], [covered]], onsets[rows] - _NEARBY_SECONDS, onsets[rows] + _NEARBY_SECONDS)
            shares[rows] += (ends[1] - ends[0]) / (2 * _NEARBY_SECONDS)
    return shares


def _overlaps(places: pd.DataFrame, n_times: int) -> np.ndarray:
    """Find how much of each window the one before and the one after it share, in tenths of a window."""
    starts = places.sort_values(["piece", "start"]).groupby("piece").start
    steps = pd.concat([starts.diff(), -starts.diff(-1)], axis=1)
    return (1 - steps / n_times).clip(lower=0).sum(axis=1).sort_index().round(1).to_numpy()


def _mains(windows: pd.DataFrame, records: Sequence[Record], within_people: bool) -> Iterator[Nuisance]:
    """Within a person, the mains of a recording counts relative to their strongest, if any of theirs has a line."""
    lines = [{line.nominal: line for line in each.lines} for record in records for each in record.symptoms]
    for nominal in sorted(set().union(*lines)):
        if np.mean([nominal in own and own[nominal].prominent for own in lines]) < _FEWEST_WITH_A_LINE:
            continue
        found = [own.get(nominal) for own in lines]
        power = (
            pd.Series([line.power if line else np.nan for line in found]).iloc[windows.source].set_axis(windows.index)
        )
        if not within_people:
            values = power.fillna(power.median())
        else:
            prominent = np.array([bool(line and line.prominent) for line in found])[windows.source]
            strongest = power.where(prominent).groupby(windows.subject).transform("max")
            values = np.log2((power / strongest).clip(_FAINTEST_LINE, 1).fillna(1)).round()
        name = f"the strength of the mains at {nominal:g} Hz"
        yield Nuisance(name, name, values.to_numpy(float))

"""Where the windows lie in the prepared signal, and which class each has."""

from collections import Counter
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd

from npa.errors import InputError
from npa.loading.preparation import Group, Prepared
from npa.loading.settings import Data
from npa.loading.weighing import place_windows
from npa.preprocessing.chain import Chain
from npa.preprocessing.trends import peak_to_peak


class WindowCount(TypedDict):
    """Of one subject and class: the windows that were kept, and those dropped for each reason."""

    kept: int
    unusable: int
    amplitude: int
    surplus: NotRequired[int]  # usable, and beyond the equal amounts


def window_samples(data: Data, sfreq: float) -> int:
    return round(data.window * sfreq)


def cut_windows(group: Group, prepared: Prepared, planned: pd.DataFrame, judge: Chain | None) -> pd.DataFrame:
    """The group's `planned` windows, each with its `piece` and its `start` there in samples.

    `dropped` is empty, `unusable`, `surplus` (beyond the equal amounts) or `amplitude`. Amplitudes are those after the
    chain `judge` whatever the condition, so that all conditions lose the same windows. Where only the first seconds
    calibrate, the windows there are left out.
    """
    data, sfreq, record = group.data, group.layout.sfreq, prepared.record
    n_times = window_samples(data, sfreq)
    places = place_windows(planned, record.recorded, n_times, sfreq)
    piece, start = places.piece.to_numpy(copy=True), places.start.to_numpy(copy=True)
    dropped = np.where(places.usable, "" if record.segments is None else "surplus", "unusable")
    for at, segment in enumerate(record.segments or []):
        piece[segment.rows], dropped[segment.rows] = at, ""
        start[segment.rows] -= segment.start
    windows = planned.drop(columns="source").assign(piece=piece, start=start, dropped=dropped)
    if group.weighing.first is not None and record.segments is None:
        pieces = record.pieces
        ends = {each.recording: pieces[each.piece].onset + each.stop / sfreq for each in group.stretches(prepared)}
        windows = windows[planned.onset >= planned.source.map(ends) - 1e-6]
    elif group.weighing.first is not None:
        ends = {each.piece: each.stop for each in group.stretches(prepared)}
        windows = windows[(windows.dropped != "") | (windows.start >= windows.piece.map(ends).fillna(0))]

    if judge and data.reject_uv:
        picks = [group.layout.eeg.index(name) for name in group.layout.channels]
        for index, signal in enumerate(group.cleaned(judge).signal()):
            for row, start in windows.start[(windows.piece == index) & (windows.dropped == "")].items():
                if peak_to_peak(signal[picks, start : start + n_times]) > data.reject_uv * 1e-6:
                    windows.loc[row, "dropped"] = "amplitude"
    return windows


def calibration_windows(group: Group, prepared: Prepared) -> pd.DataFrame:
    """Half-overlapping windows through the calibration, whatever the events, each with its `weight`."""
    n_times = window_samples(group.data, group.layout.sfreq)
    rows = []
    for stretch in group.stretches(prepared):
        starts = range(stretch.start, stretch.stop - n_times + 1, n_times // 2)
        rows += [(stretch.piece, start, stretch.weight * stretch.length / len(starts)) for start in starts]
    if len(rows) < 2:
        raise InputError("Its calibration holds under two windows. Raise preprocess.calibration.")
    return pd.DataFrame(rows, columns=["piece", "start", "weight"])


def window_weights(windows: pd.DataFrame, balanced: bool) -> pd.Series:
    """For one group's `windows`, adding up to 1. If `balanced`, classes or unlabelled files have equal shares."""
    if not balanced:
        return pd.Series(1.0, windows.index) / len(windows)
    shares = windows.label.where(windows.label != "", windows.recording)
    return 1 / shares.map(shares.value_counts()) / shares.nunique()


def count_windows(windows: pd.DataFrame) -> dict[str, dict[str, WindowCount]]:
    """Per subject and class."""
    counts: dict[str, dict[str, WindowCount]] = {}
    for (subject, label), reasons in windows.groupby(["subject", "label"], sort=False).dropped:
        tally = Counter(reasons)
        count = WindowCount(kept=tally[""], unusable=tally["unusable"], amplitude=tally["amplitude"])
        if tally["surplus"]:
            count["surplus"] = tally["surplus"]
        counts.setdefault(subject, {})[label] = count
    return counts


def subject_labels(windows: pd.DataFrame) -> dict[str, str] | None:
    """Each subject's class, where the label belongs to the subject; otherwise None."""
    by_subject = windows.groupby("subject", sort=False).label
    return by_subject.first().to_dict() if (by_subject.nunique() == 1).all() else None

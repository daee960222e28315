"""Where the windows lie in the prepared signal, and which class each has."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from torch import Tensor

from npa.errors import InputError
from npa.preparing.apart import CalibrationApart
from npa.preparing.selection import Kept, Weighted, place_windows
from npa.preparing.subject import Subject
from npa.preprocessing.trends import peak_to_peak
from npa.windowing.context import Reach

PLACES = ["subject", "unit", "session", "recording", "onset", "piece", "start", "weight"]  # what a bank needs


class Located(NamedTuple):
    """A subject's windows, each with its `piece`, its `start` there in samples, and its `weight` if it calibrates."""

    planned: pd.DataFrame  # `dropped` is empty, `unusable`, `surplus` (beyond the equal amounts) or `amplitude`.
    calibrating: (
        pd.DataFrame
    )  # further windows, which only calibrate, with the class or value that they have as `label`
    neighbours: pd.DataFrame  # further windows, which only serve as the context of planned ones

    @property
    def usable(self) -> pd.DataFrame:
        return self.planned[self.planned.dropped == ""]


def locate_windows(subject: Subject, kept: Kept, for_rejection: Iterable[Tensor] | None, reach: Reach) -> Located:
    """Find the subject's windows in the `kept` pieces.

    `for_rejection` has those pieces after the cleaning that decides `data.reject_uv`. It is the same under every
    condition, so that all conditions lose the same windows.
    """
    windows = _cut_windows(subject, kept)
    windows.loc[_too_large(windows[windows.dropped == ""], subject, for_rejection), "dropped"] = "amplitude"
    neighbours = _neighbours(windows, subject, kept, reach)
    neighbours = neighbours.drop(_too_large(neighbours, subject, for_rejection))
    if subject.selection.apart:
        return Located(windows.assign(weight=np.nan), _calibration_windows(subject, kept), neighbours)
    calibrating = windows[(windows.dropped == "") & windows.calibrates]
    windows = windows.assign(weight=_window_weights(calibrating, isinstance(subject.selection, Weighted)))
    return Located(windows, windows[[*PLACES, "label"]].iloc[:0], neighbours)


def _cut_windows(subject: Subject, kept: Kept) -> pd.DataFrame:
    """Where only the first seconds calibrate, the windows there are left out."""
    planned = subject.windows
    places = place_windows(planned, kept.recorded, subject.n_times, kept.sfreq)
    piece = places.piece.to_numpy(copy=True)
    start = places.start.to_numpy(copy=True)
    dropped = np.where(places.usable, "" if kept.cuts is None else "surplus", "unusable")
    calibrates = np.ones(len(planned), bool)
    for at, cut in enumerate(kept.cuts or []):
        piece[cut.rows] = at
        start[cut.rows] -= cut.start
        dropped[cut.rows] = ""
        calibrates[cut.rows] = cut.calibrates
    sessions = np.array([source.session for source in subject.sources], object)[planned.source.to_numpy(int)]
    windows = planned.assign(piece=piece, start=start, dropped=dropped, calibrates=calibrates, session=sessions)
    if subject.selection.apart and not subject.selection.every_window:
        windows = windows[~subject.selection.spent(planned.join(places), kept)]
    return windows


def _too_large(windows: pd.DataFrame, subject: Subject, for_rejection: Iterable[Tensor] | None) -> list[Hashable]:
    """Find the rows of those `windows` that exceed `data.reject_uv`."""
    if for_rejection is None or not subject.data.reject_uv or windows.empty:
        return []
    picks = [subject.layout.eeg.index(name) for name in subject.layout.channels]
    return [
        row
        for index, signal in enumerate(for_rejection)
        for row, start in windows.start[windows.piece == index].items()
        if peak_to_peak(signal[picks, start : start + subject.n_times]) > subject.data.reject_uv * 1e-6
    ]


def _neighbours(windows: pd.DataFrame, subject: Subject, kept: Kept, reach: Reach) -> pd.DataFrame:
    """Place the neighbours of the `windows` that are usable, and are not among the usable windows themselves."""
    rows = []
    for at, own in windows[windows.dropped.isin(["", "amplitude"])].groupby("piece") if any(reach) else []:
        piece = kept.pieces[at]
        source = subject.sources[piece.recording]
        starts = np.add.outer(own.start.to_numpy(), reach.steps * subject.n_times)
        starts = np.setdiff1d(starts, own.start[own.dropped == ""])
        usable = (starts >= 0) & (starts + subject.n_times <= piece.length)
        for first, last in piece.lost:
            usable &= (starts + subject.n_times <= first) | (last <= starts)
        origin = subject.id, subject.name, source.session, str(source.path)
        rows += [(*origin, piece.onset + start / kept.sfreq, at, start, np.nan) for start in starts[usable]]
    return pd.DataFrame(rows, columns=PLACES).astype({"onset": float, "piece": int, "start": int, "weight": float})


def _calibration_windows(subject: Subject, kept: Kept) -> pd.DataFrame:
    """Take the trials that lie in the calibration, or where it has none, slide half-overlapping windows through it."""
    planned = subject.windows
    starts_of = place_windows(planned, kept.recorded, subject.n_times, kept.sfreq).start
    rows = []
    for stretch in subject.selection.stretches(kept):
        cut = kept.cuts[stretch.piece] if kept.cuts and isinstance(subject.selection, CalibrationApart) else None
        labels = planned["value" if subject.data.target else "label"][cut.rows].tolist() if cut else []
        if cut and (subject.has_trials or subject.data.target):
            starts = (starts_of[cut.rows] - cut.start).tolist()
            weight = 1.0
        else:
            starts = list(range(stretch.start, stretch.stop - subject.n_times + 1, subject.n_times // 2))
            labels = [labels[0] if labels else ""] * len(starts)
            weight = stretch.weight * stretch.length / max(1, len(starts))
        piece = kept.pieces[stretch.piece]
        source = subject.sources[piece.recording]
        origin = subject.id, subject.name, source.session, str(source.path)
        for start, label in zip(starts, labels, strict=True):
            rows.append((*origin, piece.onset + start / kept.sfreq, stretch.piece, start, weight, label))
    if len(rows) < 2:
        raise InputError("Its calibration holds under two windows. Raise preprocess.calibration.")
    table = pd.DataFrame(rows, columns=[*PLACES, "label"])
    return table.assign(weight=table.weight / table.weight.sum()) if cut else table


def _window_weights(windows: pd.DataFrame, balanced: bool) -> pd.Series:
    """Weigh one subject's `windows`, in all by 1. If `balanced`, classes or unlabelled files have equal shares."""
    if not balanced:
        return pd.Series(1.0, windows.index) / len(windows)
    shares = windows.label.where(windows.label != "", windows.recording)
    return 1 / shares.map(shares.value_counts()) / shares.nunique()

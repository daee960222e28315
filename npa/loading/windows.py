"""Where the windows lie in the prepared signal, and which class each has."""

import numpy as np
import pandas as pd

from npa.errors import InputError
from npa.loading.prepared import Prepared
from npa.loading.selection import place_windows
from npa.loading.subject_preparer import SubjectPreparer
from npa.preprocessing.chain import Chain
from npa.preprocessing.trends import peak_to_peak


def cut_windows(subject: SubjectPreparer, prepared: Prepared, n_times: int, judge: Chain | None) -> pd.DataFrame:
    """The subject's planned windows, each with its `piece` and its `start` there in samples.

    `dropped` is empty, `unusable`, `surplus` (beyond the equal amounts) or `amplitude`. Amplitudes are those after the
    chain `judge` whatever the condition, so that all conditions lose the same windows. Where only the first seconds
    calibrate, the windows there are left out.
    """
    data = subject.data
    sfreq = subject.layout.sfreq
    record = prepared.record
    planned = subject.windows
    places = place_windows(planned, record.recorded, n_times, sfreq)
    piece = places.piece.to_numpy(copy=True)
    start = places.start.to_numpy(copy=True)
    dropped = np.where(places.usable, "" if record.cuts is None else "surplus", "unusable")
    calibrates = np.ones(len(planned), bool)
    for at, cut in enumerate(record.cuts or []):
        piece[cut.rows] = at
        start[cut.rows] -= cut.start
        dropped[cut.rows] = ""
        calibrates[cut.rows] = cut.calibrates
    windows = planned.assign(piece=piece, start=start, dropped=dropped, calibrates=calibrates)
    if subject.selection.first is not None and not subject.selection.every_window:
        windows = windows[~subject.selection.spent(planned.join(places), record.kept)]

    if judge and data.reject_uv:
        picks = [subject.layout.eeg.index(name) for name in subject.layout.channels]
        for index, signal in enumerate(subject.cleaned(judge).signal()):
            for row, start in windows.start[(windows.piece == index) & (windows.dropped == "")].items():
                if peak_to_peak(signal[picks, start : start + n_times]) > data.reject_uv * 1e-6:
                    windows.loc[row, "dropped"] = "amplitude"
    return windows


def calibration_windows(subject: SubjectPreparer, prepared: Prepared, n_times: int) -> pd.DataFrame:
    """Half-overlapping windows through the calibration, whatever the events, each with its `weight`."""
    rows = []
    for stretch in subject.stretches(prepared):
        starts = range(stretch.start, stretch.stop - n_times + 1, n_times // 2)
        rows += [(stretch.piece, start, stretch.weight * stretch.length / len(starts)) for start in starts]
    if len(rows) < 2:
        raise InputError("Its calibration holds under two windows. Raise preprocess.calibration.")
    return pd.DataFrame(rows, columns=["piece", "start", "weight"])


def window_weights(windows: pd.DataFrame, balanced: bool) -> pd.Series:
    """Weigh one subject's `windows`, in all by 1. If `balanced`, classes or unlabelled files have equal shares."""
    if not balanced:
        return pd.Series(1.0, windows.index) / len(windows)
    shares = windows.label.where(windows.label != "", windows.recording)
    return 1 / shares.map(shares.value_counts()) / shares.nunique()

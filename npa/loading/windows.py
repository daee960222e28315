"""Where the windows lie in the prepared signal, and which class each has."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TypedDict

import numpy as np
import pandas as pd

from npa.errors import InputError, warn
from npa.loading.preparation import Group, Prepared
from npa.loading.settings import Data
from npa.preprocessing.chain import Chain
from npa.preprocessing.trends import peak_to_peak
from npa.recordings.events import Event, same_event
from npa.recordings.source import Source

COLUMNS = ["subject", "recording", "onset", "label", "piece", "start", "dropped"]


class WindowCount(TypedDict):
    """Of one subject and class: the windows that were kept, and those dropped for each reason."""

    kept: int
    unusable: int
    amplitude: int


def window_samples(data: Data, sfreq: float) -> int:
    return round(data.window * sfreq)


def cut_windows(group: Group, prepared: Prepared, judge: Chain | None) -> pd.DataFrame:
    """A row per planned window: `onset` in seconds of its recording, `start` in samples of its `piece`.

    `dropped` is empty, `unusable` (it touches padding, NaN, a bad span, a join or an end) or `amplitude`.
    Amplitudes are those after the chain `judge` whatever the condition, so that all conditions lose the same windows.
    """
    data, sfreq, pieces = group.data, group.layout.sfreq, prepared.record.pieces
    n_times, rows = window_samples(data, sfreq), []
    for index, (source, header) in enumerate(zip(group.sources, group.headers, strict=True)):
        own = [at for at, piece in enumerate(pieces) if piece.recording == index]
        onsets = [pieces[at].onset for at in own]
        for onset, label in _planned(source, prepared.record.events[index], header.seconds, data):
            begun = int(np.searchsorted(onsets, onset + 0.5 / sfreq))
            piece = own[max(0, begun - 1)]
            start = round((onset - pieces[piece].onset) * sfreq)
            inside = 0 <= start <= pieces[piece].length - n_times
            spoiled = any(first < start + n_times and start < last for first, last in pieces[piece].lost)
            dropped = "" if inside and not spoiled else "unusable"
            rows.append((source.subject, str(source.path), onset, label, piece, start, dropped))
    windows = pd.DataFrame(rows, columns=COLUMNS).astype({"piece": int, "start": int, "onset": float})

    if judge and data.reject_uv:
        picks = [group.layout.eeg.index(name) for name in group.layout.channels]
        for index, signal in enumerate(group.cleaned(judge).signal()):
            for row, start in windows.start[(windows.piece == index) & (windows.dropped == "")].items():
                if peak_to_peak(signal[picks, start : start + n_times]) > data.reject_uv * 1e-6:
                    windows.loc[row, "dropped"] = "amplitude"
    return windows


def _planned(source: Source, events: Sequence[Event], duration: float, data: Data) -> Iterator[tuple[float, str]]:
    def sliding(begin: float, length: float) -> list[float]:
        return (begin + np.arange(0, length - data.window + 1e-6, data.stride or data.window)).tolist()

    if source.label is not None:
        if not (onsets := sliding(0, duration)):
            warn(f"{source.path.name} lasts {duration:.3g} s, less than a window of {data.window:g} s.")
        yield from ((onset, source.label) for onset in onsets)
        return
    names = Counter(name for _, _, name in events)
    keys = {name: key for name in names for key in source.events if same_event(name, key)}
    if not keys:
        found = ", ".join(f"{name} ({count})" for name, count in names.most_common(20)) or "none"
        raise InputError(f"{source.path}: has none of the events {', '.join(source.events)}. Its events: {found}.")
    for onset, length, name in events:
        if name in keys:
            offsets = (
                sliding(data.tmin, length - data.tmin) if data.blocks else data.offsets.get(keys[name], [data.tmin])
            )
            yield from ((onset + offset, source.events[keys[name]]) for offset in offsets)


def count_windows(windows: pd.DataFrame) -> dict[str, dict[str, WindowCount]]:
    """Per subject and class."""
    counts: dict[str, dict[str, WindowCount]] = {}
    for (subject, label), reasons in windows.groupby(["subject", "label"], sort=False).dropped:
        tally = Counter(reasons)
        count = WindowCount(kept=tally[""], unusable=tally["unusable"], amplitude=tally["amplitude"])
        counts.setdefault(subject, {})[label] = count
    return counts


def subject_labels(windows: pd.DataFrame) -> dict[str, str] | None:
    """Each subject's class, where the label belongs to the subject; otherwise None."""
    by_subject = windows.groupby("subject", sort=False).label
    return by_subject.first().to_dict() if (by_subject.nunique() == 1).all() else None


def shuffle_labels(windows: pd.DataFrame, seed: int) -> pd.DataFrame:
    """The control: labels permuted within each subject, or between subjects where each has just one."""
    rng = np.random.default_rng(seed)
    if labels := subject_labels(windows):
        shuffled = dict(zip(labels, rng.permutation(list(labels.values())).tolist(), strict=True))
        return windows.assign(label=windows.subject.map(shuffled))
    return windows.assign(label=windows.groupby("subject").label.transform(lambda own: rng.permutation(own.to_numpy())))

"""Splits within a subject: by session, by recording or by contiguous time. Never window by window."""

from dataclasses import replace

import numpy as np
import pandas as pd

from npa.config.data import Folds
from npa.design.folds import Fold
from npa.errors import InputError
from npa.findings.raising import pass_on
from npa.findings.wording import worded


def assign_parts(windows: pd.DataFrame, settings: Folds) -> pd.Series:
    """Return the name of each window's part. `windows` need a subject, a session, a recording, an onset and a label."""
    if settings.name == "session":
        counts = windows.groupby("subject", sort=False).session.nunique()
        if (counts < 2).any():
            raise InputError(
                f"folds=session needs two sessions, and subject {counts.idxmin()} has one. Use folds=within."
            )
        return windows.session
    parts, confounded = [], []
    for subject, own in windows.groupby("subject", sort=False):
        runs = ((own.label != own.label.shift()) | (own.recording != own.recording.shift())).cumsum()
        if runs.groupby(own.label).nunique().min() == 1 and "value" not in own:
            confounded.append(subject)
        by_recording = _by_recording(own, settings.n)
        parts.append(_by_time(own, runs, settings.n) if by_recording is None else by_recording)
    if confounded:
        pass_on([replace(worded("one_block_within"), subjects=confounded)])
    return pd.concat(parts).sort_index().astype(str)


def folds_of(windows: pd.DataFrame, gap: float, by_session: bool = False) -> list[Fold]:
    """Return a fold per subject and `part`."""
    folds = []
    for (subject, part), own in windows.groupby(["subject", "part"], sort=False):
        fold = Fold([subject], [], [subject], part)
        trained = set(windows.label[training_mask(windows, fold, gap)])
        absent = set(windows.label) - trained
        if len(trained) > 1 and by_session:  # Not every night has every stage.
            tested = set(own.label)
            pass_on(worded("untrained_class", label=name, part=part).about(subject) for name in sorted(absent & tested))
        elif absent:
            raise InputError(
                f"With part {part} of subject {subject} held out, nothing of the class {min(absent)!r} is left to "
                "train on. Every class must occur in two parts; under folds=within, try a larger folds.n or a "
                "smaller folds.gap."
            )
        folds.append(fold)
    return folds


def training_mask(windows: pd.DataFrame, fold: Fold, gap: float) -> np.ndarray:
    """Return the subject's other parts, without windows that start within `gap` seconds of a test window."""
    own = windows.subject.isin(fold.train_subjects)
    held_out = own & (windows.part == fold.part)
    mask = (own & ~held_out).to_numpy(copy=True)
    for recording, onsets in windows[held_out].groupby("recording").onset:
        near = windows.onset.between(onsets.min() - gap, onsets.max() + gap, inclusive="neither")
        mask &= ~(near & (windows.recording == recording)).to_numpy()
    return mask


def _by_recording(own: pd.DataFrame, most: int) -> pd.Series | None:
    """Whole recordings, dealt so that the parts share each class. None unless every class is in two of them."""
    if own.groupby("label").recording.nunique().min() < 2:
        return None
    classes = own.groupby("recording", sort=False).label.agg(lambda labels: tuple(sorted(set(labels))))
    turns = classes.groupby(classes).cumcount() % most
    if turns.groupby(classes).nunique().min() < 2:
        turns = pd.Series(np.arange(len(classes)) % most, classes.index)
    return own.recording.map(turns) + 1


def _by_time(own: pd.DataFrame, runs: pd.Series, count: int) -> pd.Series:
    """Return each recording in `count` contiguous parts. Where blocks of one class are many, none is cut in two."""
    order = own.groupby("recording").onset.rank(method="first") - 1
    many = runs.groupby(own.recording).transform("nunique") >= count
    order = order.where(~many, order.groupby(runs).transform("mean"))
    return (order * count // own.groupby("recording").onset.transform("size")).astype(int) + 1

"""Epoched recordings, as one Raw whose trials are pieces that nothing is filtered across."""

from collections.abc import Sequence
from typing import TypeVar

import mne
import numpy as np

from npa.errors import InputError
from npa.findings.raising import warn_of
from npa.recordings.channels.sensors import notes
from npa.recordings.spans import TRIAL_EDGE

T = TypeVar("T", bound=mne.io.BaseRaw | mne.BaseEpochs)


def as_raw(signal: mne.io.BaseRaw | mne.BaseEpochs, copy: bool = True) -> mne.io.BaseRaw:
    """A new Raw; without `copy`, a Raw is passed on as it is."""
    if isinstance(signal, mne.BaseEpochs):
        return from_epochs(signal)
    if not isinstance(signal, mne.io.BaseRaw):
        raise InputError(f"Expected an MNE Raw or Epochs; got {type(signal).__name__}. npa.read opens a file.")
    return signal.copy() if copy else signal


def like(raw: mne.io.BaseRaw, original: T) -> T:
    """`raw`, which came from `as_raw(original)`, as the kind of `original`."""
    if not isinstance(original, mne.BaseEpochs):
        return raw
    epochs = _loaded(original.copy())
    trials = raw.get_data().reshape(len(raw.ch_names), len(epochs), -1).swapaxes(0, 1)
    epochs.apply_function(lambda _: trials, picks=np.arange(len(raw.ch_names)), channel_wise=False)
    epochs.info["bads"] = list(raw.info["bads"])
    return epochs


def _loaded(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    with mne.use_log_level("error"):
        return epochs.load_data()


def from_epochs(epochs: mne.BaseEpochs, timed: bool = True) -> mne.io.BaseRaw:
    """Each trial's event is annotated under its name: where its time is zero, or else at the nearest end.

    If the epochs are `timed`, their event samples say when each trial took place.
    """
    epochs = epochs if epochs.preload else _loaded(epochs.copy())
    if not len(epochs):
        raise InputError("The Epochs hold no trial.")
    trials = epochs.get_data(picks=np.arange(len(epochs.ch_names)))
    names = {code: name for name, code in epochs.event_id.items()}
    labels = [names.get(code, str(code)) for code in epochs.events[:, 2].tolist()]
    raw = joined(list(trials), epochs.info.copy(), labels, [epochs.tmin] * len(labels))
    if timed:
        seconds = epochs.events[:, 0] / epochs._raw_sfreq  # Events keep their rate when the epochs are resampled.
        counted = len(epochs) > 1 and np.median(np.abs(np.diff(epochs.events[:, 0]))) <= 1
        if not counted:
            note_origins(raw, seconds + epochs.tmin, np.full(len(epochs), len(epochs.times)))
    return raw


def note_origins(raw: mne.io.BaseRaw, origins: np.ndarray, n_times: np.ndarray) -> None:
    """Note the second at which each trial began, unless those only put the trials of `n_times` samples in a row."""
    if len(origins) == 1 or not np.allclose(np.diff(origins), n_times[:-1] / raw.info["sfreq"]):
        notes(raw.info)["origins"] = origins.tolist()


def joined(
    trials: Sequence[np.ndarray], info: mne.Info, labels: Sequence[str], starts: Sequence[float]
) -> mne.io.BaseRaw:
    """`starts` are the times in seconds of the `trials`' first samples, counted from their events."""
    raw = mne.io.RawArray(np.hstack(trials), info.copy(), verbose="error")
    lengths = np.array([trial.shape[1] for trial in trials]) / info["sfreq"]
    begins = np.cumsum(lengths) - lengths
    delays = np.clip(-np.array(starts), 0, lengths - 1 / info["sfreq"])
    first = max(starts)
    last = min(np.array(starts) + lengths - 1 / info["sfreq"])
    if np.allclose(delays + starts, np.clip(0, first, last)):
        notes(raw.info)["trial"] = float(first), float(last)
    else:
        warn_of("trials_without_events")
    raw.annotations.append(begins + delays, lengths - delays, list(labels))
    raw.annotations.append(begins[1:], 0, [TRIAL_EDGE] * (len(trials) - 1))
    return raw

"""Epoched recordings, as one Raw whose trials are pieces that nothing is filtered across."""

from collections.abc import Sequence

import mne
import numpy as np

from npa.errors import warn
from npa.recordings.spans import TRIAL_EDGE


def from_epochs(epochs: mne.BaseEpochs) -> mne.io.BaseRaw:
    """Each trial's event is annotated under its name, where its time is zero."""
    trials = epochs.get_data(copy=False) if epochs.preload else epochs.copy().load_data().get_data(copy=False)
    names = {code: name for name, code in epochs.event_id.items()}
    labels = [names.get(code, str(code)) for code in epochs.events[:, 2].tolist()]
    return joined(list(trials), epochs.info.copy(), labels, [epochs.tmin] * len(labels))


def joined(
    trials: Sequence[np.ndarray], info: mne.Info, labels: Sequence[str], starts: Sequence[float]
) -> mne.io.BaseRaw:
    """`starts` are the times in seconds of the `trials`' first samples, counted from their events."""
    raw = mne.io.RawArray(np.hstack(trials), info, verbose="error")
    lengths = np.array([trial.shape[1] for trial in trials]) / info["sfreq"]
    begins = np.cumsum(lengths) - lengths
    delays = np.clip(-np.array(starts), 0, lengths - 1 / info["sfreq"])
    if not np.allclose(delays, -np.array(starts)):
        warn("The trials do not include their events, so each event is put at the nearest end of its trial.")
    raw.annotations.append(begins + delays, lengths - delays, list(labels))
    raw.annotations.append(begins[1:], 0, [TRIAL_EDGE] * (len(trials) - 1))
    return raw

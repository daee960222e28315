"""From MNE objects to scores across sessions, and to predictions for a new day. The signals are made up."""

import mne
import numpy as np

import npa

rng = np.random.default_rng(0)
info = mne.create_info(["Pz", "O1", "O2"], 128, "eeg")


def record(alpha):
    rhythm = alpha * np.sin(2 * np.pi * 10 * np.arange(30 * 128) / 128)
    return mne.io.RawArray(1e-5 * (rng.normal(size=(3, 30 * 128)) + rhythm), info, verbose="error")


recordings = [
    npa.Recording(record(alpha), subject, label=label, session=day)
    for subject in ("01", "02")
    for day in ("monday", "friday")
    for label, alpha in (("open", 0.1), ("closed", 0.5))
]
result = npa.train(recordings, preprocess="bandpass", model="bandpower", folds="session")
print(result.table)
print(npa.predict(result, [record(0.1), record(0.5)]).groupby("recording").p_closed.mean())

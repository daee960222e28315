"""Compare a preprocessing function of your own with two of npa's, on simulated subjects."""

import npa


def slow_waves(raw):
    return raw.filter(1, 15)


study = npa.sweep(
    "simulated", preprocess=["bandpass", "npa", slow_waves], model="waveform", settings={"data.n_trials": 60}
)
print(study.table[["condition", "balanced_accuracy", "p_holm"]])
study.report("report.html")

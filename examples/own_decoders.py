"""Score a scikit-learn pipeline and a torch module of your own, on the same folds."""

from mne.decoding import Vectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from torch import nn

import npa


class Linear(nn.Sequential):
    def __init__(self, n_chans, n_times, n_outputs):
        super().__init__(nn.Flatten(), nn.Linear(n_chans * n_times, n_outputs))


models = {"regression": make_pipeline(Vectorizer(), LogisticRegression(C=0.001)), "linear": Linear}
study = npa.sweep("simulated", preprocess="bandpass", model=models, settings={"data.n_trials": 60})
print(study.table[["model", "balanced_accuracy"]])

"""Leaving one of adhd's children out, as one would write it with MNE and pyRiemann: covariances once, then folds."""

import sys
from pathlib import Path

import mne
import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy.io import loadmat
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import StandardScaler

SFREQ = 128
BANDS = ((1, 4), (4, 8), (8, 10), (10, 13), (13, 20), (20, 30), (30, 45))


def covariances(path: Path) -> np.ndarray:
    x = loadmat(path)[path.stem].T.astype(float)
    return Covariances("oas").transform(np.array([mne.filter.filter_data(x, SFREQ, *band) for band in BANDS]))


def main(root: str) -> None:
    mne.set_log_level("error")
    files = sorted(Path(root).glob("*/*.mat"))
    people = np.array(list(map(covariances, files)))
    y = np.array([file.parent.name == "ADHD" for file in files])
    scores = []
    for test in range(len(files)):
        train = np.arange(len(files)) != test
        x = np.hstack([TangentSpace().fit(band[train]).transform(band) for band in people.swapaxes(0, 1)])
        x = StandardScaler().fit(x[train]).transform(x)
        scores.append(
            LogisticRegression(C=0.01, class_weight="balanced").fit(x[train], y[train]).decision_function(x)[test]
        )
    print(roc_auc_score(y, scores))


if __name__ == "__main__":
    main(*sys.argv[1:])

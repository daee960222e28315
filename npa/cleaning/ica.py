"""Independent components of whitened signals (components, time), as an orthogonal matrix with a row for each."""

import warnings

import numpy as np
from scipy.linalg import null_space

_MOST_STEPS = 200
_SETTLED = 1e-7
_UNITS_PER_SEED = 2


def seeded_rotation(white: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """First the components that the signals `seeds` (n, time) lead to, then any basis of what is left.

    In a full ICA the near-Gaussian components never settle, and as all must stay orthogonal, they drag the blink
    along: rounding alone moves it by percents. One unit at a time settles. scikit-learn cannot stop after a few.
    """
    found = np.zeros((0, len(white)))
    for seed in np.tile(seeds, (_UNITS_PER_SEED, 1))[: len(white) - 1]:
        unit = _settled(white, white @ seed**3, found)  # the cube picks out the seed's peaks
        if unit is not None:
            found = np.vstack([found, unit])
    return np.vstack([found, null_space(found).T]) if len(found) else np.eye(len(white))


def full_rotation(white: np.ndarray) -> np.ndarray:
    from sklearn.decomposition import FastICA
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return FastICA(whiten=False, max_iter=50, tol=1e-3, random_state=0).fit(white.T.astype("f4")).components_


def _settled(white: np.ndarray, start: np.ndarray, found: np.ndarray) -> np.ndarray | None:
    """FastICA's fixed point under log cosh, orthogonal to the rows `found`. None if it does not settle."""

    def admissible(vector: np.ndarray) -> np.ndarray:
        vector = vector - found.T @ (found @ vector)
        return vector / np.linalg.norm(vector)

    unit = admissible(start)
    for _ in range(_MOST_STEPS):
        bent = np.tanh(unit @ white)
        moved = admissible(white @ bent / len(bent) - np.mean(1 - bent**2) * unit)
        moved *= np.sign(moved @ unit)
        if np.linalg.norm(moved - unit) < _SETTLED:
            return moved
        unit = moved
    return None

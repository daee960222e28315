"""The cluster test over time (Maris and Oostenveld 2007), from statistics under permuted targets.

MNE's own flips the signs of people's scores, which takes them for independent. Cross-validated scores are not.
"""

import numpy as np
from scipy import ndimage, stats

from npa.statistics.inference import ALPHA


def permutation_p(observed: float, permuted: np.ndarray) -> float:
    """Give the share of all arrangements, the true one among them, that reach the `observed` value."""
    return float((1 + np.sum(permuted >= observed - 1e-12 * abs(observed))) / (1 + len(permuted)))


def cluster_p(scores: np.ndarray) -> np.ndarray:
    """Give each time the one-sided p-value of its cluster, or 1 outside any.

    `scores` is (arrangements, times), with the true arrangement first. A cluster is a run of times whose z-scores over
    all arrangements pass the one-sided 5 % point, and its mass is their sum.
    """
    spread = scores.std(0)
    z = (scores - scores.mean(0)) / np.where(spread > 1e-12, spread, np.inf)
    neighbours_in_time = [[0, 0, 0], [1, 1, 1], [0, 0, 0]]
    clusters, count = ndimage.label(z > stats.norm.isf(ALPHA), neighbours_in_time)
    masses = np.r_[0, ndimage.sum_labels(z, clusters, np.arange(1, count + 1))][clusters]
    largest = masses[1:].max(1)
    return np.array([permutation_p(mass, largest) for mass in masses[0]])

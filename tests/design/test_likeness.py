"""The choice of equal amounts leaves the classes as alike in time as it can."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.stats import mannwhitneyu

from npa.windowing.balance import equal_cuts
from npa.windowing.likeness import most_alike


def windows_of(parts, files=False, dated=False):
    """Windows of one sample for `parts` (kind, length), as files or as blocks of one file. A pause has no kind."""
    rows, clock = [], 0
    for number, (kind, length) in enumerate(parts):
        source, first = (number, 0) if files else (0, clock)
        for time in range(first, first + length) if kind is not None else []:
            rows.append((kind, source, float(time), number * dated, number, clock + time - first))
        clock += length
    table = pd.DataFrame(rows, columns=["kind", "source", "time", "turn", "block", "clock"])
    return table.assign(piece=table.source, start=table.time.astype(int), stretch=table.source, session="")


def chosen(windows):
    return windows.loc[np.concatenate(most_alike(windows))]


def precedence(windows, first, second, clock):
    times = [windows[clock][windows.kind == kind] for kind in (first, second)]
    return abs(2 * mannwhitneyu(*times).statistic / len(times[0]) / len(times[1]) - 1)


@pytest.mark.parametrize("seed", range(60))
def test_every_class_keeps_the_smallests_amount_and_differs_no_more_than_it_did(seed):
    rng = np.random.default_rng(seed)
    kinds = [kind for kind in range(rng.integers(2, 5)) for _ in range(rng.integers(1, 4))] + [None] * (seed % 3)
    parts = [(kinds[at], int(rng.integers(5, 60))) for at in rng.permutation(len(kinds))]
    before = windows_of(parts, files=seed % 2, dated=seed % 4 == 1)
    after, sizes = chosen(before), before.kind.value_counts()
    assert after.index.is_unique and after.kind.value_counts().tolist() == [sizes.min()] * len(sizes)
    for pair in combinations(sizes.index, 2):
        for clock in ("time", "turn"):
            assert precedence(after, *pair, clock) <= precedence(before, *pair, clock) + 0.02 + 2 / sizes.min()
    spreads = [np.ptp(each.groupby("kind").time.mean()) for each in (before, after)]
    assert spreads[1] <= spreads[0] + 0.05 * np.ptp(before.time)
    lengths = pd.DataFrame(equal_cuts(before, 1)).eval("length = stop - start").pivot(index="rank", columns="kind")
    assert (lengths.length.nunique(axis=1) == 1).all() and (lengths.length.sum() == sizes.min()).all()


@pytest.mark.parametrize(
    ("parts", "files", "dated", "expected"),
    [
        ([(0, 40), (1, 20), (0, 40)], False, False, [*range(30, 40), *range(60, 70)]),
        ([(1, 10), (0, 60), (1, 10)], False, False, [*range(10, 20), *range(60, 70)]),
        ([(0, 60), (1, 20)], False, False, range(40, 60)),
        ([(0, 60), (1, 20)], True, True, range(20)),  # Both files settle from their starts.
        ([(0, 20), (1, 20), (0, 20)], True, False, [*range(10), *range(50, 60)]),
        ([(0, 20), (0, 20), (1, 20)], True, False, [*range(10), *range(30, 40)]),  # Either may be the nearer.
        ([(0, 20), (0, 20), (1, 20)], True, True, range(20, 40)),
    ],
)
def test_the_larger_class_gives_what_lies_nearest(parts, files, dated, expected):
    assert sorted(chosen(windows_of(parts, files, dated)).query("kind == 0").clock) == list(expected)


@pytest.mark.parametrize("seed", range(5))
def test_trials_are_matched_about_as_closely_as_by_the_hungarian_method(seed):
    rng = np.random.default_rng(seed)
    kinds = rng.permutation([0] * 160 + [1] * 40)
    trials = pd.DataFrame({"kind": kinds, "source": kinds, "block": kinds, "turn": 0})
    trials["time"] = rng.uniform(1, 1.5, 200).cumsum()
    costs = np.subtract.outer(*(trials.time[trials.kind == kind].to_numpy() for kind in (1, 0))) ** 2
    rare, frequent = (np.sort(trials.time[rows]) for rows in most_alike(trials))
    assert np.sum((rare - frequent) ** 2) <= 1.5 * costs[linear_sum_assignment(costs)].sum()

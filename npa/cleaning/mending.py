"""What becomes of a recording's faults: which channels are given up, which time is lost, and what fills the gaps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from npa.cleaning.faults import Fault
from npa.recordings.masks import runs

_FEW = 1 / 8  # of the channels: the others can stand in for this many
_LONG_SECONDS = 10.0
_LAG_SECONDS = 0.05
_MOST_SAMPLES = 20_000
_RIDGE = 1e-2


@dataclass(frozen=True)
class Damage:
    """The masks are over a recording's samples."""

    faults: list[Fault]
    given_up: list[int]  # EEG rows that are faulty most of the time
    faulty: np.ndarray  # on any other EEG row
    crowded: np.ndarray  # on too many of them for the rest to stand in: no estimate draws on these samples
    lost: np.ndarray  # what no window may touch


def assess(faults: list[Fault], usable: np.ndarray, sfreq: float, good_rows: Sequence[int]) -> Damage:
    """A channel may not cost the others their signal: its short faults lose their windows, and long ones do not."""
    own: dict[int, list[Fault]] = {row: [] for row in good_rows}
    for fault in faults:
        own.get(fault.row, []).append(fault)
    count = np.zeros(len(usable), np.int16)  # of channels that are faulty
    for fault in (fault for each in own.values() for fault in each):
        count[fault.start : fault.stop] += 1

    at_stake = usable & (count <= len(own) / 2)  # what most channels share is nobody's fault
    costs = {row: sum(at_stake[fault.start : fault.stop].sum() for fault in each) for row, each in own.items()}
    given_up = []
    for row in sorted(costs, key=costs.__getitem__, reverse=True):
        if np.count_nonzero(count[at_stake]) <= at_stake.sum() / 2:
            break
        given_up.append(row)
        for fault in own.pop(row):
            count[fault.start : fault.stop] -= 1

    crowded = count > _FEW * len(own)
    lost = crowded.copy()
    for each in own.values():
        if sum(fault.stop - fault.start for fault in each) < _LONG_SECONDS * sfreq:
            for fault in each:
                lost[fault.start : fault.stop] = True
    return Damage(faults, sorted(given_up), count > 0, crowded, lost)


def mend(
    data: np.ndarray, damage: Damage, spans: Sequence[tuple[int, int]], sfreq: float, good_rows: Sequence[int]
) -> None:
    """Replace the faults in `data` (channels, time) in place, so that no filter rings and no other channel suffers.

    The signal after a fault goes on from where it was before, which takes out steps. Where few channels are faulty,
    each follows its regression on the others meanwhile; otherwise it rests.
    """
    ends = np.array([stop for _, stop in spans])
    by_row: dict[int, list[Fault]] = {}
    for fault in sorted(damage.faults):
        by_row.setdefault(fault.row, []).append(fault)
    for row, faults in by_row.items():
        steps = np.diff(data[row].astype(np.float64), prepend=0)
        for fault in faults:
            steps[fault.start : fault.stop + 1] = 0
        for start, stop in spans:
            if any(start <= fault.start < stop for fault in faults):
                steps[start] = 0
                data[row, start:stop] = steps[start:stop].cumsum()

    rows = [row for row in good_rows if row not in damage.given_up]
    if len(rows) * _FEW < 1 or not set(rows) & set(by_row):
        return
    covariance = _covariance(data, rows, damage, spans, sfreq)
    if covariance is None:
        return
    for row in set(rows) & set(by_row):
        for fault in by_row[row]:
            also = {each.row for each in damage.faults if each.start < fault.stop and each.stop > fault.start}
            helpers = [at for at, other in enumerate(rows) if other not in also]
            if len(helpers) >= len(rows) / 2:
                weights = np.linalg.solve(covariance[np.ix_(helpers, helpers)], covariance[helpers, rows.index(row)])
                others = data[[rows[at] for at in helpers], fault.start : fault.stop]
                course = weights @ (others - others[:, :1])
                data[row, fault.start : fault.stop] += course
                data[row, fault.stop : ends[np.searchsorted(ends, fault.stop)]] += course[-1]


def _covariance(
    data: np.ndarray, rows: list[int], damage: Damage, spans: Sequence[tuple[int, int]], sfreq: float
) -> np.ndarray | None:
    """Estimate the covariance of the good signal's changes over a short lag, to which drift adds nothing."""
    lag = max(1, round(_LAG_SECONDS * sfreq))
    good = [
        np.arange(start + first, start + last - lag)
        for start, stop in spans
        for first, last in runs(~damage.faulty[start:stop])
    ]
    samples = np.concatenate([np.zeros(0, int), *good])
    if len(samples) < 10 * len(rows):
        return None
    samples = samples[:: 1 + len(samples) // _MOST_SAMPLES]
    changes = (data[:, samples + lag] - data[:, samples])[rows].astype(np.float64)
    covariance = changes @ changes.T
    return covariance + _RIDGE * np.median(covariance.diagonal()) * np.eye(len(rows))

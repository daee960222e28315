"""How much of each subject's signal was usable, and when that should worry the researcher."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NotRequired, TypedDict

import pandas as pd
from scipy.stats import fisher_exact

from npa.findings.raising import warn_of
from npa.findings.record import Finding
from npa.findings.wording import worded
from npa.loading.prepared import Prepared
from npa.loading.subject_preparer import SubjectPreparer
from npa.preprocessing.pieces import good_stretches

_LITTLE = 0.5
_NEARLY_ALL = 0.95
_UNEVEN = 0.2  # between two classes' shares of lost windows


class WindowCount(TypedDict):
    """How many windows of one subject and class were kept, and how many were dropped for each reason."""

    kept: int
    unusable: int
    amplitude: int
    surplus: NotRequired[int]  # usable, and beyond the equal amounts


class Quality(TypedDict):
    good_share: float  # of the recorded time: what is usable and has no bad span
    bad_spans: int
    bad_channels: list[str]
    windows_lost: dict[str, float]  # a share per class
    fit_r_squared: float | None  # the lowest, where sessions are fitted apart


def count_windows(windows: pd.DataFrame) -> dict[str, dict[str, WindowCount]]:
    """Count the windows of each subject and class."""
    counts: dict[str, dict[str, WindowCount]] = {}
    for (subject, label), reasons in windows.groupby(["subject", "label"], sort=False).dropped:
        tally = Counter(reasons)
        count = WindowCount(kept=tally[""], unusable=tally["unusable"], amplitude=tally["amplitude"])
        if tally["surplus"]:
            count["surplus"] = tally["surplus"]
        counts.setdefault(subject, {})[label] = count
    return counts


def measure_quality(subjects: Sequence[tuple[SubjectPreparer, Prepared]], counts: Mapping[str, WindowCount]) -> Quality:
    """Measure the quality of one subject, whose sessions may each be calibrated by themselves."""
    records = [prepared.record for _, prepared in subjects]
    recorded = sum(header.seconds for subject, _ in subjects for header in subject.headers)
    stretches = [stretch for record in records for stretch in good_stretches(record.recorded)]
    parts = [part for stretch in stretches for part in stretch.unbridged()]
    good = sum(part.length for part in parts) / records[0].channels.sfreq
    fits = [record.outline["fit_r_squared"] for record in records if "fit_r_squared" in record.outline]
    return {
        "good_share": min(1.0, good / recorded),
        "bad_spans": sum(len(marks) for record in records for marks in record.marks),
        "bad_channels": list(dict.fromkeys(name for record in records for name in record.outline["bad_channels"])),
        "windows_lost": {label: _lost(count) / (_lost(count) + _usable(count)) for label, count in counts.items()},
        "fit_r_squared": min(fits, default=None),
    }


def doubts(quality: Quality, counts: Mapping[str, WindowCount]) -> Iterator[Finding]:
    """Say where one subject lost much of their signal, or more of one class than of another."""
    usable = sum(map(_usable, counts.values()))
    planned = usable + sum(map(_lost, counts.values()))
    if min(quality["good_share"], usable / planned) < _LITTLE:
        kind = "little_signal" if quality["good_share"] < _NEARLY_ALL else "few_windows"
        yield worded(kind, good=quality["good_share"], usable=usable, planned=planned)
    shares = quality["windows_lost"]
    least = min(shares, key=shares.__getitem__)
    most = max(shares, key=shares.__getitem__)
    if shares[most] - shares[least] > _UNEVEN:
        table = [[_usable(counts[label]), _lost(counts[label])] for label in (least, most)]
        if fisher_exact(table).pvalue < 0.05:  # a rare class can lose a large share by chance
            yield worded("uneven_losses", most=most, most_lost=shares[most], least=least, least_lost=shares[least])


def warn_of_surplus(counts: Mapping[str, Mapping[str, WindowCount]]) -> None:
    """Say how many windows the equal amounts cost a study, if any."""
    everything = [count for own in counts.values() for count in own.values()]
    surplus = sum(count.get("surplus", 0) for count in everything)
    usable = sum(map(_usable, everything))
    if surplus:
        kind = "most_left_out" if surplus > _LITTLE * usable else "left_out"
        warn_of(kind, surplus=surplus, usable=usable, share=surplus / usable)


def _usable(count: WindowCount) -> int:
    return count["kept"] + count.get("surplus", 0)


def _lost(count: WindowCount) -> int:
    return count["unusable"] + count["amplitude"]

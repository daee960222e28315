"""How much of each subject's signal was usable, and when that should worry the researcher."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NotRequired, TypedDict

import pandas as pd
from scipy.stats import fisher_exact

from npa.loading.subject_preparer import Prepared, SubjectPreparer
from npa.preprocessing.pieces import good_stretches

_LITTLE = 0.5
_UNEVEN = 0.2  # between two classes' shares of lost windows


class WindowCount(TypedDict):
    """Of one subject and class: the windows that were kept, and those dropped for each reason."""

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
    """Per subject and class."""
    counts: dict[str, dict[str, WindowCount]] = {}
    for (subject, label), reasons in windows.groupby(["subject", "label"], sort=False).dropped:
        tally = Counter(reasons)
        count = WindowCount(kept=tally[""], unusable=tally["unusable"], amplitude=tally["amplitude"])
        if tally["surplus"]:
            count["surplus"] = tally["surplus"]
        counts.setdefault(subject, {})[label] = count
    return counts


def measure_quality(subjects: Sequence[tuple[SubjectPreparer, Prepared]], counts: Mapping[str, WindowCount]) -> Quality:
    """Of one subject, whose sessions may each be calibrated by themselves."""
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


def doubts(quality: Quality, counts: Mapping[str, WindowCount]) -> Iterator[str]:
    kept, lost = sum(map(_usable, counts.values())), sum(map(_lost, counts.values()))
    if min(quality["good_share"], kept / (kept + lost)) < _LITTLE:
        yield (
            f"Only {quality['good_share']:.0%} of the signal is good, and {kept} of {kept + lost} windows are usable. "
            "The run's bad_spans.csv says where it is bad."
        )
    shares = quality["windows_lost"]
    least, most = min(shares, key=shares.__getitem__), max(shares, key=shares.__getitem__)
    if shares[most] - shares[least] > _UNEVEN:
        table = [[_usable(counts[label]), _lost(counts[label])] for label in (least, most)]
        if fisher_exact(table).pvalue < 0.05:  # a rare class can lose a large share by chance
            yield (
                f"{most!r} lost {shares[most]:.0%} of its windows, and {least!r} {shares[least]:.0%}. Artefacts go "
                "with the class, so a decoder may learn what is left of them."
            )


def left_out(counts: Mapping[str, Mapping[str, WindowCount]]) -> str | None:
    """What equal amounts cost a study, as a warning."""
    everything = [count for own in counts.values() for count in own.values()]
    surplus, usable = sum(count.get("surplus", 0) for count in everything), sum(map(_usable, everything))
    if not surplus:
        return None
    most = (
        " That is most of the study. data.balance=all keeps every window, but the amounts may then tell the classes "
        "apart: check it with control=noise."
    )
    return (
        f"To have equal amounts of each class, {surplus} of {usable} usable windows ({surplus / usable:.0%}) are left "
        f"out.{most * (surplus > _LITTLE * usable)}"
    )


def _usable(count: WindowCount) -> int:
    return count["kept"] + count.get("surplus", 0)


def _lost(count: WindowCount) -> int:
    return count["unusable"] + count["amplitude"]

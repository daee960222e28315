"""Each subject's data quality, as the runs of a section stored it."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from npa.comparison.compare import Section
from npa.config.base import POOR_R_SQUARED

_LITTLE_SIGNAL = 0.8  # of the time
_MANY_LOST = 0.25  # of a class's windows
_MANY_BAD = 0.1  # of the channels
_LONG_SATURATION = 5.0  # seconds
CRITERIA = (
    f"under {_LITTLE_SIGNAL:.0%} good signal, {_LONG_SATURATION:g} s or more of saturation, over {_MANY_LOST:.0%} of a "
    f"class's windows lost, over {_MANY_BAD:.0%} bad channels, or a spectral fit with r² under {POOR_R_SQUARED}"
)


@dataclass(frozen=True)
class SubjectQuality:
    subject: str
    good_share: float | None  # runs of format version 1 did not look for bad spans
    saturated: float | None  # seconds in which a channel is at the amplifier's limit
    bad_channels: list[str]
    windows: dict[str, tuple[int, int]]  # per class: usable, of how many
    surplus: int  # usable windows beyond the equal amounts
    fit_r_squared: float | None
    score: float | None  # under the best pipeline
    flags: list[str]
    removed: list[str]  # by the cleaners of any condition


def quality_table(section: Section) -> list[SubjectQuality]:
    """The doubtful subjects come first. Bad channels and the fit are the worst under any condition."""
    best = section.best[0]
    results = best.results
    spans = best.runs[0].folder.bad_spans()
    everything = [pipeline.results for pipeline in section.pipelines]
    table = []
    for subject, counts in results["windows"].items():
        sessions = {f"{subject}/{each['session']}" for each in results["recordings"] if each["subject"] == subject}
        names = sessions | {subject} if section.run.data.fit_scope == "session" else {subject}
        outlines = [each["preparation"][name] for each in everything for name in names if name in each["preparation"]]
        bads = list(dict.fromkeys(name for outline in outlines for name in outline.get("bad_channels", [])))
        fit = min(filter(None, (outline.get("fit_r_squared") for outline in outlines)), default=None)
        usable = {label: n["kept"] + n.get("surplus", 0) for label, n in counts.items()}
        windows = {
            label: (usable[label], usable[label] + n["unusable"] + n["amplitude"]) for label, n in counts.items()
        }
        surplus = sum(n.get("surplus", 0) for n in counts.values())
        good = results["quality"][subject]["good_share"] if "quality" in results else None
        rails = spans[(spans.subject == subject) & (spans.description == "BAD_rail")]
        saturated = _seconds(rails) if "quality" in results and section.run.data.bad_spans else None
        flags = {
            "saturated": (saturated or 0) >= _LONG_SATURATION,
            "little good signal": good is not None and good < _LITTLE_SIGNAL,
            "many windows lost": any(kept < (1 - _MANY_LOST) * planned for kept, planned in windows.values()),
            "many bad channels": len(bads) > _MANY_BAD * len(results["layout"]["eeg"]),
            "poor fit": fit is not None and fit < POOR_R_SQUARED,
        }
        score = best.subjects.get(subject, {}).get(best.target.metric)
        raised = [flag for flag, holds in flags.items() if holds]
        removed = list(dict.fromkeys(text for outline in outlines for text in _removed(outline)))
        table.append(SubjectQuality(subject, good, saturated, bads, windows, surplus, fit, score, raised, removed))
    return sorted(table, key=lambda row: (-len(row.flags), (row.good_share or 0) if row.flags else 0))


def _removed(outline: Mapping[str, Any]) -> Iterator[str]:
    if "prep" in outline:
        yield f"PREP: {', '.join(outline['prep']) or 'no channel'}"
    if asr := outline.get("asr"):
        yield f"ASR: {asr['power']:.0%} of the power, in {asr['time']:.0%} of the time"
    if ica := outline.get("iclabel"):
        kinds = ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in Counter(ica["removed"]).items())
        cleaner = "ICLabel after ASR" if asr else "ICLabel"
        yield (f"{cleaner}: {kinds or 'none'} of {ica['components']} components, {ica['power']:.0%} of the power")
    if repair := outline.get("autoreject"):
        yield f"autoreject: {repair['repaired']:.0%} of the channels' seconds"


def _seconds(spans: pd.DataFrame) -> float:
    """Spans of different channels overlap, and that time counts once."""
    total = 0.0
    for _, own in spans.sort_values("onset").groupby("recording"):
        ends = np.maximum.accumulate((own.onset + own.duration).to_numpy())
        total += (ends - np.maximum(own.onset, np.r_[-np.inf, ends[:-1]])).sum()
    return float(total)

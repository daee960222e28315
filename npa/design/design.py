"""A study's design: its subjects, windows, labels and folds. It holds no sample, and never changes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from npa.batching.split import Split
from npa.config.data import Data, Folds
from npa.design.folds import Fold, make_folds, sites_of
from npa.design.headers import read_header, without_duplicates
from npa.design.sources import find_sources
from npa.design.within import assign_parts, folds_of, training_mask
from npa.errors import InputError
from npa.findings.raising import pass_on, warn_of
from npa.kinds.deciding import kind_of
from npa.kinds.kind import Kind
from npa.kinds.targets import Target, target_for
from npa.machine.cache import Cache
from npa.machine.terminal import Progress, silent
from npa.recordings.source import Source
from npa.recordings.values import is_value
from npa.windowing.context import NO_CONTEXT, Reach
from npa.windowing.headers import Header
from npa.windowing.layout import Layout, check_channels, common_layout
from npa.windowing.planning import plan_windows
from npa.windowing.sources import unit_of
from npa.windowing.stages import are_stages
from npa.windowing.targets import events_with_values, settled_for_target, with_valued_events


@dataclass(frozen=True, eq=False)
class Design:
    """Each of the `windows` has a `subject`, `unit`, `source`, `recording`, `onset`, `time` and `label`.

    A unit is what shares a calibration: a subject, or under `data.fit_scope=session` one of their sessions.
    """

    data: Data
    layout: Layout
    sources: Sequence[Source]
    headers: Sequence[Header]
    windows: pd.DataFrame
    classes: list[str]
    folds: Sequence[Fold] = ()
    limits: Mapping[int, int] | None = None  # where groups are made alike in length: the most windows of each source
    sites: Mapping[str, str] | None = None  # each subject's, under folds=site
    gap: float = 0.0  # seconds between the starts of a training and a test window of one subject
    absent: Mapping[str, set[str]] = field(default_factory=dict)  # the classes of subjects without a usable window
    reach: Reach = NO_CONTEXT

    @cached_property
    def subjects(self) -> list[str]:
        return list(dict.fromkeys(source.subject for source in self.sources))

    @cached_property
    def recordings_of(self) -> dict[str, list[int]]:
        """Each subject's indices into `sources`."""
        indices: dict[str, list[int]] = {subject: [] for subject in self.subjects}
        for index, source in enumerate(self.sources):
            indices[source.subject].append(index)
        return indices

    def windows_of(self, indices: Sequence[int]) -> pd.DataFrame:
        """Give the windows of some consecutive recordings, with their rows and their `source` counted from zero."""
        sources = self.windows.source.to_numpy()
        rows = np.flatnonzero((sources >= indices[0]) & (sources <= indices[-1]))
        own = self.windows.take(rows).reset_index(drop=True)
        own["source"] = sources[rows] - indices[0]
        return own

    @cached_property
    def targets(self) -> np.ndarray:
        """Each window's index into `classes`, or its value."""
        if self.data.target:
            return self.windows.value.to_numpy(float, copy=True)
        return pd.Categorical(self.windows.label, self.classes).codes.astype(np.int64)

    @property
    def target(self) -> Target:
        return target_for(self.classes, bool(self.data.target))

    @property
    def classes_of(self) -> dict[str, set[str]]:
        return {subject: set(labels) for subject, labels in self.windows.groupby("subject", sort=False).label}

    @cached_property
    def kind(self) -> Kind:
        """What is scored, how that is weighed and drawn, and which controls and decoders suit."""
        labelled_whole = any(source.label is not None for source in self.sources)
        event_locked = not (labelled_whole or self.data.blocks or self.data.offsets)
        return kind_of(self.windows, self.classes, event_locked)

    @property
    def has_stages(self) -> bool:
        return are_stages(self.data, self.sources, self.headers)

    @property
    def n_times(self) -> int:
        return round(self.data.window * self.layout.sfreq)

    @property
    def tmin(self) -> float:
        """The delay of an event-locked window from its event, in seconds."""
        return self.data.tmin + self.sources[0].delay

    def with_folds(self, settings: Folds) -> Self:
        if settings.across_subjects:
            sites = sites_of(self.sources, settings.by) if settings.name == "site" else None
            # Absent subjects are dealt too, so that the others are in the same folds at every level of `adapt=`.
            known = {**self.classes_of, **self.absent}
            folds = make_folds({subject: known[subject] for subject in self.subjects}, settings, sites)
            present = [fold.without(self.absent) for fold in folds]
            return replace(self, folds=[fold for fold in present if fold.test_subjects], sites=sites)
        sessions = [self.sources[index].session for index in self.windows.source]
        windows = self.windows.assign(part=assign_parts(self.windows.assign(session=sessions), settings))
        gap = self.data.window + settings.gap
        return replace(self, windows=windows, folds=folds_of(windows, gap, settings.name == "session"), gap=gap)

    def rows(self, subjects: Sequence[str]) -> np.ndarray:
        """Return the row numbers in `windows` that belong to `subjects`."""
        return np.flatnonzero(self.windows.subject.isin(subjects))

    def split(self, fold: Fold) -> Split:
        return Split(self.training_rows(fold), self.rows(fold.val_subjects), self.test_rows(fold))

    def training_rows(self, fold: Fold) -> np.ndarray:
        if fold.part is None:
            return self.rows(fold.train_subjects)
        return np.flatnonzero(training_mask(self.windows, fold, self.gap))

    def test_rows(self, fold: Fold) -> np.ndarray:
        rows = self.rows(fold.test_subjects)
        return rows if fold.part is None else rows[self.windows.part.to_numpy()[rows] == fold.part]


def plan_design(
    data: Data,
    sources: Sequence[Source] | None,
    cache: Cache,
    layout: Layout | None = None,
    progress: Progress = silent,
    from_event: bool = True,
) -> Design:
    """Plan a design with every window that the headers allow.

    New recordings for a stored decoder must have its `layout`.

    Runs before format version 3 did not count time `from_event` in trials that lack it, but from their nearest end.
    """
    sources = sources or find_sources(data)
    headers = []
    for index, source in enumerate(sources):
        progress("Checking recordings", index / len(sources))
        headers.append(read_header(source, cache))
        pass_on(headers[-1].warnings)
        if layout:
            check_channels(source, headers[-1].eeg, layout.eeg)
    kept = without_duplicates(sources, headers)
    sources = [sources[index] for index in kept]
    headers = [headers[index] for index in kept]
    headers = headers if from_event else [replace(each, trial=None) for each in headers]
    if data.target:
        data = settled_for_target(data, sources, headers)
        sources, headers = _with_any_value(sources, headers, str(data.target))
    layout = layout or common_layout(sources, headers, data)
    if round(data.window * layout.sfreq) < 2:
        raise InputError(f"data.window={data.window:g} s is under 2 samples at {layout.sfreq:g} Hz.")
    windows = plan_windows(sources, headers, data)
    windows = _valued(windows, data.target) if data.target else windows
    windows["unit"] = [unit_of(sources[index], data) for index in windows.source]
    design = Design(data, layout, sources, headers, windows, sorted(set(windows.label)))
    return replace(design, limits=design.kind.limits(windows)) if data.equal_amounts else design


def _with_any_value(
    sources: Sequence[Source], headers: Sequence[Header], target: str
) -> tuple[list[Source], list[Header]]:
    """Keep the recordings that have a value of the `target`, each with the events that give its windows."""
    kept = [
        (with_valued_events(source, header, target), header)
        for source, header in zip(sources, headers, strict=True)
        if source.value is not None or any(map(is_value, events_with_values(source, header, target)))
    ]
    if not kept:
        columns = dict.fromkeys(name for source in sources for name in (*source.columns, *source.metadata))
        raise InputError(
            f"No recording has a number in a column {target}: not in the manifest or the BIDS tables, in its "
            f"event_file or events.tsv, or in its metadata. The columns of recordings: {', '.join(columns) or 'none'}."
        )
    if len(kept) < len(sources):
        warn_of("empty_targets", count=len(sources) - len(kept), total=len(sources), what="recordings", column=target)
    return [source for source, _ in kept], [header for _, header in kept]


def _valued(windows: pd.DataFrame, target: str) -> pd.DataFrame:
    kept = windows.dropna(subset="value").reset_index(drop=True)
    if 0 < len(kept) < len(windows):
        warn_of("empty_targets", count=len(windows) - len(kept), total=len(windows), what="windows", column=target)
    if kept.value.nunique() < 2:
        cause = f"is {kept.value[0]:g} everywhere" if len(kept) else "covers no window"
        raise InputError(f"The target {target} {cause}, so there is nothing to predict. Check data.target.")
    return kept

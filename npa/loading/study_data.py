"""A data set under one condition, as windows, folds and batches."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import torch

from npa.errors import InputError, check_choice, collect_warnings, warn
from npa.loading.batches import Batches, WindowBank
from npa.loading.cache import Cache
from npa.loading.chains import Chains
from npa.loading.cohort import Cohort, Progress, silent
from npa.loading.controls import early_and_late, shuffle_labels, swap_classes
from npa.loading.design import is_event_locked, plan_windows
from npa.loading.devices import pick_device
from npa.loading.folds import Fold
from npa.loading.groups import make_groups
from npa.loading.headers import read_header, without_duplicates
from npa.loading.layout import Layout, check_channels, common_layout
from npa.loading.parts import assign_parts, folds_of, training_mask
from npa.loading.preparation import Prepared
from npa.loading.quality import Quality, doubts, left_out, measure_quality
from npa.loading.resources import free_memory
from npa.loading.settings import ADAPT_CHOICES, BALANCE_CHOICES, Data, Folds, Training
from npa.loading.sources import find_sources, how_to_exclude
from npa.loading.weighing import Weighted
from npa.loading.windows import calibration_windows, count_windows, cut_windows, window_samples, window_weights
from npa.preprocessing.chain import Population
from npa.preprocessing.settings import Preprocess
from npa.recordings.source import Source


class StudyData:
    """All of EEGDataModule, which explains the arguments, without Lightning. That takes seconds to import."""

    def __init__(
        self,
        data: Data,
        preprocess: Preprocess | str = "npa",
        training: Training | None = None,
        *,
        align: str = "none",
        adapt: str = "subject",
        early_against_late: bool = False,
        cache: Cache | None = None,
        sources: Sequence[Source] | None = None,
        layout: Layout | None = None,
        chains: Chains | None = None,
        progress: Progress = silent,
        workers: int | None = 1,
    ) -> None:
        super().__init__()
        check_choice("align", align, ("none", "euclidean"))
        if adapt != "duration":  # which only a stored decoder asks for
            check_choice("adapt", adapt, ADAPT_CHOICES)
        self._for_training = chains is None
        if self._for_training:  # likewise
            check_choice("data.balance", data.balance, BALANCE_CHOICES)
        self.adapt, self.workers = adapt, workers
        self.data, self.preprocess, self.align = data, Preprocess.named(preprocess), align
        self.training, self.cache, self.progress = training or Training(), cache or Cache(), progress
        self._eval_batch = min(self.training.batch_size * 2, 128)
        self.device = pick_device(self.training.accelerator)
        found, headers = sources or find_sources(data), []
        for index, source in enumerate(found):
            progress("Checking recordings", index / len(found))
            headers.append(read_header(source, self.cache))
            for message in headers[-1].warnings:
                warn(message)
            if layout:
                check_channels(source, headers[-1].eeg, layout.eeg)
        kept = without_duplicates(found, headers)
        self.sources, headers = [found[index] for index in kept], [headers[index] for index in kept]
        self.layout = layout or common_layout(self.sources, headers, data)
        self.event_locked = is_event_locked(self.sources, data)
        self.chains = chains or Chains.of(data, self.preprocess, align, self.layout, adapt == "none", self.event_locked)
        self.n_times = window_samples(data, self.layout.sfreq)
        if self.n_times < 2:
            raise InputError(f"data.window={data.window:g} s is under 2 samples at {self.layout.sfreq:g} Hz.")
        self.subjects = list(dict.fromkeys(source.subject for source in self.sources))

        planned = plan_windows(self.sources, headers, data)
        if early_against_late:
            planned = early_and_late(planned, data.window)
        settings = (self.layout, data, self.preprocess, adapt, self.cache, self.device)
        grouped = make_groups(self.sources, headers, planned, *settings)
        self.groups, self._planned = [group for group, _ in grouped], [windows for _, windows in grouped]
        self.prepared: dict[str, Prepared] = {}
        self._cut = False  # whether the windows are
        self.population: Population | None = None
        self.fold, self._seed, self._share = Fold(self.subjects, [], []), 0, 1.0

    def __repr__(self) -> str:
        size = f"{len(self.subjects)} subjects, {len(self.layout.channels)} channels at {self.layout.sfreq:g} Hz"
        windows = f"{len(self.windows)} windows" if self._cut else "not set up"
        return f"<{type(self).__name__} {self.data.name} under {self.preprocess.name}: {size}, {windows}>"

    __str__ = __repr__

    def __getstate__(self) -> dict[str, Any]:
        """A copy maps the signal from the cache again, when it needs it."""
        state = {key: value for key, value in vars(self).items() if key not in ("bank", "labels")}
        return state | {"prepared": {}, "progress": silent}

    @cached_property
    def bank(self) -> WindowBank:
        self.setup()
        return vars(self)["bank"]

    @cached_property
    def labels(self) -> torch.Tensor:
        self.setup()
        return vars(self)["labels"]

    @property
    def tmin(self) -> float:
        """Seconds from an event to the start of its window."""
        return self.data.tmin + self.sources[0].delay

    @property
    def cohort(self) -> Cohort:
        return Cohort(self.groups, self.chains, self.workers, self.progress)

    def setup(self, stage: str | None = None) -> None:
        """Prepare the signal and cut the windows, once. Lightning's `stage` makes no difference."""
        if self.prepared:
            return
        if self._cut:  # before it was copied
            self.move_to(self.device)
            return
        self.cohort.check_resources()
        if self.population is None:
            self.population = self._learn()
        prepared = self.cohort.prepare(self.population)
        tables, extra, n_pieces = [], [], 0
        for group, planned in zip(self.groups, self._planned, strict=True):
            table = cut_windows(group, prepared[group.name], planned, self.chains.judge)
            weights = window_weights(table[table.dropped == ""], isinstance(group.weighing, Weighted))
            tables.append(table.assign(piece=table.piece + n_pieces, group=group.name, weight=weights))
            if self.adapt == "first":
                with group.naming():
                    table = calibration_windows(group, prepared[group.name])
                extra.append(table.assign(piece=table.piece + n_pieces, group=group.name))
            n_pieces += len(prepared[group.name].record.pieces)
        planned = pd.concat(tables, ignore_index=True)
        self.counts = count_windows(planned)
        self.windows = planned[planned.dropped == ""].drop(columns="dropped").reset_index(drop=True)
        served = pd.concat([self.windows, *extra], ignore_index=True)
        self._places = served[["piece", "start"]].to_numpy().T
        self._calibrating = served.iloc[len(self.windows) if extra else 0 :]
        self.classes = sorted(set(planned.label))
        self._check_windows(planned)
        self.quality = {subject: self._quality(subject, prepared) for subject in self.subjects}
        if self._for_training and (message := left_out(self.counts)):
            warn(message)
        self._index_labels()
        self._serve(prepared)
        self._cut = True

    def shuffle_labels(self, seed: int) -> None:
        """Permute the labels within each subject by `seed`, or between subjects where each has just one."""
        self.windows = shuffle_labels(self.windows, seed)
        self._index_labels()

    def swap_classes(self, seed: int, folds: Sequence[Fold]) -> None:
        """Exchange the classes in a half of the subjects that `seed` picks, evenly over the tests of the `folds`."""
        self.windows = swap_classes(self.windows, seed, [fold.test_subjects for fold in folds])
        self._index_labels()

    def select(self, fold: Fold, seed: int = 0) -> None:
        """From now on the loaders serve `fold`, shuffled by `seed`.

        Nothing is copied, unless the chain learns from the training subjects: then the signal is prepared anew.
        """
        others = fold.part is None and fold.train_subjects != self.fold.train_subjects
        self.fold, self._seed = fold, seed
        if others and self._cut and self.chains.per_fold:
            with collect_warnings():  # `setup` has given them
                population = self._learn()
            self.adopt(population)

    def adopt(self, population: Population | None) -> None:
        """Prepare the signal with a `population` that was learned from training subjects, here or in a stored run."""
        self.population = population
        if self._cut and self.chains.per_fold:
            self.prepared = {}
            self.move_to(self.device, self._share)

    def move_to(self, device: torch.device, share: float = 1.0) -> None:
        """Work on `device` from now on, with at most that `share` of its memory budget. At 0 nothing is copied."""
        self.device, self._share = device, share
        self.groups = [replace(group, device=device) for group in self.groups]
        if self._cut:
            vars(self).pop("bank", None)  # before the next one is made
            self._index_labels()
            with collect_warnings():  # `setup` has given them
                self._serve(self.prepared or self.cohort.prepare(self.population))

    def rows(self, subjects: Sequence[str]) -> np.ndarray:
        """The row numbers in `windows` that belong to `subjects`."""
        return np.flatnonzero(self.windows.subject.isin(subjects))

    def split_within(self, settings: Folds) -> list[Fold]:
        """The folds of the schemes `session` and `within`, by their `settings`."""
        if self.adapt == "none":
            raise InputError(
                f"folds={settings.name} trains on the subject that it tests, so adapt=none makes no sense."
            )
        sessions = {str(source.path): source.session for source in self.sources}
        self.windows["part"] = assign_parts(self.windows.assign(session=self.windows.recording.map(sessions)), settings)
        self._gap = self.data.window + settings.gap
        return folds_of(self.windows, self._gap)

    def training_rows(self) -> np.ndarray:
        """Those of the selected fold."""
        if self.fold.part is None:
            return self.rows(self.fold.train_subjects)
        return np.flatnonzero(training_mask(self.windows, self.fold, self._gap))

    def test_rows(self, fold: Fold) -> np.ndarray:
        """Those of `fold`."""
        rows = self.rows(fold.test_subjects)
        return rows if fold.part is None else rows[self.windows.part.to_numpy()[rows] == fold.part]

    def batches(self, rows: np.ndarray) -> Batches:
        """The windows at `rows` (n,) with their labels, in order."""
        return Batches(self.bank, self.labels, rows, self._eval_batch)

    def samples(self, rows: np.ndarray) -> Iterator[torch.Tensor]:
        """The windows at `rows` (n,) in batches, without labels. These may be rows of `calibrating` too."""
        for part in torch.as_tensor(rows).to(self.bank.index_device).split(self._eval_batch):
            yield self.bank[part]

    def calibrating(self, groups: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """The rows (n,) that a decoder may take its means for the `groups` from, and their weights (n,)."""
        own = self._calibrating[self._calibrating.group.isin(groups)]
        return own.index.to_numpy(copy=True), own.weight.to_numpy(copy=True)

    def train_dataloader(self) -> Batches:
        rows, training = self.training_rows(), self.training
        count = training.batches_in(len(rows))
        return Batches(self.bank, self.labels, rows, training.batch_size, np.random.default_rng(self._seed), count)

    def val_dataloader(self) -> Batches:
        return self.batches(self.rows(self.fold.val_subjects))

    def test_dataloader(self) -> Batches:
        return self.batches(self.test_rows(self.fold))

    def _learn(self) -> Population | None:
        return self.cohort.learn(self.fold.train_subjects)

    def _serve(self, prepared: dict[str, Prepared]) -> None:
        pieces = [piece for each in prepared.values() for piece in each.pieces]
        gigabytes = self.training.memory_gb
        budget = free_memory(self.device) / 2 if gigabytes is None else gigabytes * 1e9
        resident = 4 * sum(piece.numel() for piece in pieces) <= budget * self._share
        piece, start = self._places
        self.bank = WindowBank(pieces, piece, start, self.n_times, self.device, resident, self.data.detrend)
        self.prepared = prepared

    def _quality(self, subject: str, prepared: dict[str, Prepared]) -> Quality:
        own = [(group, prepared[group.name]) for group in self.groups if group.subject == subject]
        quality = measure_quality(own, self.counts[subject])
        for message in doubts(quality, self.counts[subject]):
            warn(f"Subject {subject}: {message}")
        return quality

    def _check_windows(self, planned: pd.DataFrame) -> None:
        present = set(self.windows.subject)
        also = " or preprocess.calibration" if self.adapt == "first" else ""
        if empty := [subject for subject in self.subjects if subject not in present]:
            raise InputError(
                f"Subject {empty[0]} has no usable window of {self.data.window:g} s ({self.counts.get(empty[0], {})}). "
                f"Shorten data.window{also}, raise data.reject_uv, or {how_to_exclude(empty[0])}."
            )
        in_session, in_subject = (planned.groupby(key).label.transform("nunique") for key in ("group", "subject"))
        lacking = planned.group[in_session < in_subject]
        if len(lacking):
            raise InputError(
                f"Session {lacking.iloc[0]} lacks a class, so a fit per session could write the label into the "
                "signal. Use data.fit_scope=subject."
            )

    def _index_labels(self) -> None:
        self.targets = pd.Categorical(self.windows.label, self.classes).codes.astype(np.int64)
        self.labels = torch.as_tensor(self.targets).to(self.device)

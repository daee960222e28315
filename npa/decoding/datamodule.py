"""A LightningDataModule over a data set under one condition."""

from collections.abc import Callable, Sequence
from itertools import groupby

import numpy as np
import pandas as pd
import torch
from lightning import LightningDataModule

from npa.decoding.batches import Batches, WindowBank
from npa.decoding.cache import Cache
from npa.decoding.folds import Fold
from npa.decoding.layout import Layout, check_channels, common_layout, find_sources, read_header, without_duplicates
from npa.decoding.preparation import Group, Prepared
from npa.decoding.resources import free_memory, pick_device, release_memory, require_memory
from npa.decoding.settings import Data, Preprocess, Training
from npa.decoding.windows import count_windows, cut_windows, shuffle_labels, window_samples
from npa.errors import InputError, check_choice, naming, warn
from npa.recordings.source import Source

Progress = Callable[[str, float], None]  # what is being done, and which share of it is finished

_COPIES_WHILE_PREPARING = 3.5


class EEGDataModule(LightningDataModule):
    """Filters each continuous recording on the training device, and serves scaled windows of it.

    Making one checks the headers. `setup` prepares the signal, once. `select` picks a fold and copies nothing.
    `sources` and `layout` replace the data set's own, for new recordings that must match a trained decoder.
    """

    def __init__(
        self,
        data: Data,
        preprocess: Preprocess | str = "npa",
        training: Training | None = None,
        *,
        align: str = "none",
        cache: Cache | None = None,
        sources: Sequence[Source] | None = None,
        layout: Layout | None = None,
        progress: Progress = lambda task, share: None,
    ) -> None:
        super().__init__()
        check_choice("align", align, ("none", "euclidean"))
        self.data, self.preprocess, self.align = data, Preprocess.named(preprocess), align
        self.training, self.cache, self.progress = training or Training(), cache or Cache(), progress
        self.device = pick_device(self.training.accelerator)
        found, headers = sources or find_sources(data), []
        for index, source in enumerate(found):
            progress("Checking recordings", index / len(found))
            headers.append(read_header(source, self.cache))
            for message in headers[-1]["warnings"]:
                warn(message)
            if layout:
                check_channels(source, headers[-1]["eeg"], layout.eeg)
        kept = without_duplicates(found, headers)
        self.sources, headers = [found[index] for index in kept], [headers[index] for index in kept]
        self.layout = layout or common_layout(self.sources, headers, data)
        self.n_times = window_samples(data, self.layout.sfreq)
        if self.n_times < 2:
            raise InputError(f"data.window={data.window:g} s is under 2 samples at {self.layout.sfreq:g} Hz.")
        self.subjects = list(dict.fromkeys(source.subject for source in self.sources))

        self.groups = []
        by_session = data.fit_scope == "session"
        pairs = zip(self.sources, headers, strict=True)
        for key, members in groupby(pairs, lambda pair: (pair[0].subject, pair[0].session if by_session else "")):
            own, own_headers = zip(*members, strict=True)
            self.groups.append(
                Group("/".join(filter(None, key)), own, own_headers, self.layout, data, self.cache, self.device)
            )
        self.prepared: dict[str, Prepared] = {}
        self.fold, self._seed = Fold(self.subjects, [], []), 0

    def setup(self, stage: str | None = None) -> None:
        if self.prepared:
            return
        self._check_resources()
        prepared, tables = {}, []
        pieces: list[torch.Tensor] = []
        for index, group in enumerate(self.groups):
            self.progress(f"Preparing subject {group.name}", index / len(self.groups))
            with naming(f"Subject {group.name}"):
                prepared[group.name] = result = group.filtered(self.preprocess, self.align)
            for message in result.record["warnings"]:
                warn(f"Subject {group.name}: {message}")
            table = cut_windows(group, result)
            tables.append(table.assign(piece=table.piece + len(pieces), group=group.name))
            pieces += result.signal.mapped()
            release_memory()

        planned = pd.concat(tables, ignore_index=True)
        self.counts = count_windows(planned)
        self.windows = planned[planned.dropped == ""].drop(columns="dropped").reset_index(drop=True)
        present = set(self.windows.subject)
        if empty := [subject for subject in self.subjects if subject not in present]:
            raise InputError(
                f"Subject {empty[0]} has no usable window of {self.data.window:g} s ({self.counts.get(empty[0], {})}). "
                "Shorten data.window, raise data.reject_uv, or leave the subject out with data.subjects."
            )
        self.classes = sorted(set(planned.label))
        if self.data.fit_scope == "session":
            per_session = planned.groupby("group").label.transform("nunique")
            if len(lacking := planned.group[per_session < planned.groupby("subject").label.transform("nunique")]):
                raise InputError(
                    f"Session {lacking.iloc[0]} lacks a class, so a fit per session could write the label into the "
                    "signal. Use data.fit_scope=subject."
                )
        self._index_labels()
        gigabytes = self.training.memory_gb
        budget = free_memory(self.device) / 2 if gigabytes is None else gigabytes * 1e9
        resident = 4 * sum(piece.numel() for piece in pieces) <= budget
        piece, start = self.windows[["piece", "start"]].to_numpy().T
        self.bank = WindowBank(pieces, piece, start, self.n_times, self.device, resident, self.data.detrend)
        self.prepared = prepared

    def shuffle_labels(self, seed: int) -> None:
        self.windows = shuffle_labels(self.windows, seed)
        self._index_labels()

    def select(self, fold: Fold, seed: int = 0) -> None:
        """From now on the loaders serve `fold`, shuffled by `seed`."""
        self.fold, self._seed = fold, seed

    def rows(self, subjects: Sequence[str]) -> np.ndarray:
        return np.flatnonzero(self.windows.subject.isin(subjects))

    def batches(self, rows: np.ndarray) -> Batches:
        return Batches(self.bank, self.labels, rows, min(self.training.batch_size * 2, 128))

    def train_dataloader(self) -> Batches:
        rows, training = self.rows(self.fold.train_subjects), self.training
        count = training.batches_per_epoch or max(training.min_batches, round(len(rows) / training.batch_size))
        return Batches(self.bank, self.labels, rows, training.batch_size, np.random.default_rng(self._seed), count)

    def val_dataloader(self) -> Batches:
        return self.batches(self.rows(self.fold.val_subjects))

    def test_dataloader(self) -> Batches:
        return self.batches(self.rows(self.fold.test_subjects))

    def _index_labels(self) -> None:
        self.targets = pd.Categorical(self.windows.label, self.classes).codes.astype(np.int64)
        self.labels = torch.as_tensor(self.targets).to(self.device)

    def _check_resources(self) -> None:
        needs = [group.bytes_needed(self.preprocess, self.align) for group in self.groups]
        self.cache.reserve(sum(needs) + max(needs) // 2)  # one group's uncleaned signal is on disk for a while
        for group in (group for group, need in zip(self.groups, needs, strict=True) if need):
            for source, header in zip(group.sources, group.headers, strict=True):
                native = 4 * len(self.layout.eeg) * header["n_times"]
                working = _COPIES_WHILE_PREPARING * native * self.layout.sfreq / header["sfreq"]
                for device, needed in ((torch.device("cpu"), max(2 * native, working)), (self.device, working)):
                    require_memory(needed, device, f"Preparing {source.path}", "Lower data.sfreq, or split the file.")

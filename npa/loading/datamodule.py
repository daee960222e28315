"""A LightningDataModule over a data set under one condition."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
import torch
from lightning import LightningDataModule
from torch import Tensor, distributed

from npa.config.data import ADAPT_CHOICES, Data, Folds
from npa.config.model import Training
from npa.config.preprocess import Preprocess
from npa.design.controls import early_and_late, shuffle_labels, swap_classes
from npa.design.design import Design, plan_design
from npa.design.folds import Fold, check_scheme
from npa.design.layout import Layout
from npa.errors import check_choice
from npa.loading.batches import Batches, WindowBank
from npa.loading.chains import Chains
from npa.loading.quality import warn_of_surplus
from npa.loading.signal import PreparedSignal
from npa.loading.study import FoldView, Study, prepare_study
from npa.loading.study_preparer import StudyPreparer
from npa.loading.subject_preparer import Prepared
from npa.machine.cache import Cache
from npa.machine.devices import pick_device
from npa.machine.terminal import Progress, silent
from npa.preprocessing.chain import Population
from npa.recordings.source import Source


class EEGDataModule(LightningDataModule):
    """Filters each continuous recording on the training device, and serves scaled windows of it.

    Making one checks the headers. `setup` prepares the signal, and `select` picks a fold. The loaders give windows
    (batch, channels, time) in units of their usual size, and class indices (batch,) into `classes`. Under DDP
    each rank works on its own GPU, and gets its own share of the windows.

    Args:
        data: The recordings and their windows.
        preprocess: A condition, or its name.
        training: The device, the batch size and the memory budget.
        align: "none" scales each channel, and "euclidean" whitens them together.
        adapt: What calibrates a subject's chain: all their signal ("subject"), the starts of their recordings
            ("first"), or only the selected fold's training subjects ("none"). "auto" is the last where the label
            belongs to the subject, and otherwise the first.
        early_against_late: The control for drift: the classes are the two halves of the commonest one.
        cache: Where prepared signals are kept. By default $NPA_CACHE, or ~/.cache/npa.
        sources, layout, chains: Replace the data set's own, for new recordings that must match a trained decoder.
        progress: Called with what is being done, and the share of it that is finished.
        workers: How many processes prepare subjects side by side; None for as many as pay.

    Example:
        >>> module = npa.EEGDataModule(npa.Data(name="simulated", window=0.8), "npa")
        >>> module.setup()
    """

    def __init__(
        self,
        data: Data,
        preprocess: Preprocess | str = "npa",
        training: Training | None = None,
        *,
        align: str = "none",
        adapt: str = "auto",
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
        check_choice("adapt", adapt, ADAPT_CHOICES)
        self.data, self.preprocess, self.align = data, Preprocess.named(preprocess), align
        self.training, self.cache = training or Training(), cache or Cache()
        self.device = pick_device(self.training.accelerator)
        design = plan_design(data, sources, self.cache, layout, progress)
        self.design = early_and_late(design) if early_against_late else design
        self.adapt = adapt = self.design.settled(adapt)
        self.chains = chains or Chains.of(self.design, self.preprocess, align, adapt)
        preparer = StudyPreparer.of(self.design, self.chains, self.preprocess, adapt, self.cache, self.device)
        self._preparer = replace(preparer, workers=workers, progress=progress)
        self.fold, self._seed = Fold(design.subjects, [], []), 0
        self.population: Population | None = None
        self._study: Study | None = None
        self._signal: PreparedSignal | None = None  # under the present population

    def __getattr__(self, name: str) -> Any:
        if name in ("classes", "event_locked", "layout", "n_times", "sources", "subjects", "targets"):
            return getattr(self.design, name)
        if name in ("counts", "quality") and self._study:
            return getattr(self._study, name)
        raise AttributeError(f"{type(self).__name__} has no {name!r}")

    def __repr__(self) -> str:
        size = f"{len(self.subjects)} subjects, {len(self.layout.channels)} channels at {self.layout.sfreq:g} Hz"
        windows = f"{len(self.design.windows)} windows" if self._study else "not set up"
        return f"<{type(self).__name__} {self.data.name} under {self.preprocess.name}: {size}, {windows}>"

    __str__ = __repr__

    def __getstate__(self) -> dict[str, Any]:
        """A copy maps the signal from the cache again, when it needs it."""
        state = {key: value for key, value in vars(self).items() if key != "labels"}
        return state | {"_signal": None, "_preparer": self._preparer.on(self.device)}

    @property
    def signal(self) -> PreparedSignal:
        self.setup()
        return cast(PreparedSignal, self._signal)

    @property
    def windows(self) -> pd.DataFrame:
        places = self.signal.places.drop(columns="subject").rename(columns={"unit": "group"})
        return self.design.windows.drop(columns=["source", "unit", "time"]).join(places)

    @property
    def prepared(self) -> Mapping[str, Prepared]:
        return self.signal.units if self._study else {}

    @property
    def bank(self) -> WindowBank:
        return self.signal.bank

    @cached_property
    def labels(self) -> Tensor:
        self.setup()
        return torch.as_tensor(self.design.targets).to(self.device)

    def setup(self, stage: str | None = None) -> None:
        """Prepare the signal and cut the windows, once. Lightning's `stage` makes no difference."""
        own = self.trainer.strategy.root_device if self.trainer else self.device
        if own.type == self.device.type and own != self.device:
            self.move_to(own)
        if self._study is None:
            study = prepare_study(
                self.design, self._preparer, self.training, self.population or self.fold.train_subjects
            )
            self.population = study.signal.population
            self._study, self.design, self._signal = study.on(self.device), study.design, study.signal
            warn_of_surplus(study.counts)
        self._signal = self._signal or self._study.signal_with(self.population or self.fold.train_subjects, True)

    def select(self, fold: Fold, seed: int = 0) -> None:
        """From now on the loaders serve `fold`, shuffled by `seed`.

        Nothing is copied, unless the chain learns from the training subjects: then the signal is prepared anew.
        """
        if (
            self._study
            and self.chains.per_fold
            and fold.part is None
            and fold.train_subjects != self.fold.train_subjects
        ):
            self._signal = self._study.signal_with(fold.train_subjects, True)
            self.population = self._signal.population
        self.fold, self._seed = fold, seed

    def adopt(self, population: Population | None) -> None:
        """Prepare the signal with a `population` that was learned from training subjects, here or in a stored run."""
        self.population, self._signal = population, None

    def move_to(self, device: torch.device, share: float = 1.0) -> None:
        """Work on `device` from now on, with at most that `share` of its memory budget. At 0 nothing is copied."""
        self.device, self._preparer = device, self._preparer.on(device)
        self._study = self._study and self._study.on(device, share)
        self._signal = self._signal and replace(self._signal, device=device, share=share)
        self._relabel(self.design)

    def shuffle_labels(self, seed: int) -> None:
        """Permute the labels within each subject by `seed`, or between subjects where each has just one."""
        self.setup()
        self._relabel(shuffle_labels(self.design, seed))

    def swap_classes(self, seed: int, folds: Sequence[Fold]) -> None:
        """Exchange the classes in a half of the subjects that `seed` picks, evenly over the tests of the `folds`."""
        self.setup()
        self._relabel(swap_classes(self.design, seed, folds))

    def split_within(self, settings: Folds) -> list[Fold]:
        """The folds of the schemes `session` and `within`, by their `settings`."""
        check_scheme(settings, self.adapt)
        self.setup()
        self.design = self.design.with_folds(settings)
        return list(self.design.folds)

    def view(self) -> FoldView:
        """The selected fold, as npa's own decoders get it."""
        signal = self.signal
        return replace(cast(Study, self._study), design=self.design).view(self.fold, signal)

    def rows(self, subjects: Sequence[str]) -> np.ndarray:
        """The row numbers in `windows` that belong to `subjects`."""
        return self.design.rows(subjects)

    def training_rows(self) -> np.ndarray:
        """Those of the selected fold."""
        return self.design.training_rows(self.fold)

    def test_rows(self, fold: Fold) -> np.ndarray:
        """Those of `fold`."""
        return self.design.test_rows(fold)

    def batches(self, rows: np.ndarray) -> Batches:
        """The windows at `rows` (n,) with their labels, in order."""
        return Batches(self.bank, self.labels, rows, self.signal.windows(rows).batch_size)

    def samples(self, rows: np.ndarray) -> Iterator[Tensor]:
        """The windows at `rows` (n,) in batches, without labels. These may be rows of `calibrating` too."""
        return self.signal.windows(rows).samples()

    def calibrating(self, groups: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """The rows (n,) that a decoder may take its means for the `groups` from, and their weights (n,)."""
        return self.signal.windows(self.rows(self.subjects)).calibrating(groups)

    def train_dataloader(self) -> Batches:
        """Shuffled batches of the selected fold's training subjects."""
        batches = self._for_this_rank(self.training_rows())
        subjects = self.design.windows.subject.to_numpy()[batches.rows] if self.design.by_subject else None
        return batches.shuffled(self.training, self._seed, subjects)

    def val_dataloader(self) -> Batches:
        """Its validation subjects, in order."""
        return self._for_this_rank(self.rows(self.fold.val_subjects))

    def test_dataloader(self) -> Batches:
        """Its test subjects, in order."""
        return self._for_this_rank(self.test_rows(self.fold))

    def _relabel(self, design: Design) -> None:
        self.design = design
        vars(self).pop("labels", None)

    def _for_this_rank(self, rows: np.ndarray) -> Batches:
        if not (distributed.is_available() and distributed.is_initialized()):
            return self.batches(rows)
        return replace(self.batches(rows), rank=distributed.get_rank(), ranks=distributed.get_world_size())

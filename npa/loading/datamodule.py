"""A LightningDataModule over a data set under one condition."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from operator import attrgetter
from typing import Any, cast

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from npa.batching.batches import Batches
from npa.batching.fold_datamodule import FoldLoaders, label_type
from npa.batching.people_batches import HeldOutPeople
from npa.batching.split import Seed, TrainingView
from npa.config.data import ADAPT_CHOICES, Data, Folds
from npa.config.model import Training
from npa.config.preprocess import Preprocess
from npa.design.controls import early_and_late, shuffle_labels, swap_classes
from npa.design.design import Design, plan_design
from npa.design.folds import Fold, check_enough, check_scheme
from npa.errors import InputError, check_choice
from npa.loading.conditions import adaptation_for, chains_for
from npa.loading.prepared import Prepared
from npa.loading.quality import warn_of_surplus
from npa.loading.signal import PreparedSignal
from npa.loading.study import FoldView, Study, prepare_study
from npa.loading.study_preparer import StudyPreparer
from npa.machine.cache import Cache
from npa.machine.devices import pick_device
from npa.machine.terminal import Progress, silent
from npa.preparing.chains import Chains
from npa.preprocessing.chain import Population
from npa.recordings.source import Source
from npa.windowing.layout import Layout


class EEGDataModule(FoldLoaders):
    """Filters each continuous recording on the training device, and serves scaled windows of it.

    Making one checks the headers. `setup` prepares the signal, and `select_fold` picks a fold. The loaders are
    those that `train.py` trains on. They give windows (batch, channels, time) in units of their usual size, and class
    indices (batch,) into `classes`, or the values of `data.target`. Under DDP each rank works on its own GPU, and gets
    its own share.

    Args:
        data: The recordings and their windows.
        preprocess: A condition, or its name.
        training: The device, the batch size and the memory budget.
        align: "none" scales each channel, and "euclidean" whitens them together.
        adapt: What calibrates a subject's chain: all their signal ("subject"), their first seconds ("first"), those of
            `data.baseline` ("baseline"), or only the selected fold's training subjects ("none"). "auto" is the last
            where the label belongs to the subject, and otherwise the first.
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
        if adapt in ("labelled", "running"):
            raise InputError(f"adapt={adapt} changes the model for each person, which no loader can. Use npa.train.")
        self.preprocess = Preprocess.named(preprocess)
        self.align = align
        self.training = training or Training()
        self.cache = cache or Cache()
        self.device = pick_device(self.training.accelerator)
        design = plan_design(data, sources, self.cache, layout, progress)
        self.data = design.data
        self.design = early_and_late(design) if early_against_late else design
        adaptation = adaptation_for(self.design, self.preprocess, adapt, Folds().gap)
        self.adapt = adaptation.level
        self.chains = chains or chains_for(self.design, self.preprocess, align, self.adapt)
        preparer = StudyPreparer.of(self.design, self.chains, adaptation, self.cache, self.device)
        self._preparer = replace(preparer, workers=workers, progress=progress)
        self.fold = Fold(design.subjects, [], [])
        self.seed = 0
        self.population: Population | None = None
        self._study: Study | None = None
        self._signal: PreparedSignal | None = None  # under the present population

    def __repr__(self) -> str:
        size = f"{len(self.subjects)} subjects, {len(self.layout.channels)} channels at {self.layout.sfreq:g} Hz"
        windows = f"{len(self.design.windows)} windows" if self._study else "not set up"
        return f"<{type(self).__name__} {self.data.name} under {self.preprocess.name}: {size}, {windows}>"

    __str__ = __repr__

    def __getstate__(self) -> dict[str, Any]:
        """A copy maps the signal from the cache again, when it needs it."""
        state = {key: value for key, value in vars(self).items() if key != "labels"}
        return state | {"_signal": None, "_preparer": self._preparer.on(self.device)}

    def setup(self, stage: str | None = None) -> None:
        """Prepare the signal and cut the windows, once. Lightning's `stage` makes no difference."""
        of_trainer = self.trainer.strategy.root_device if self.trainer else self.device
        if of_trainer.type == self.device.type and of_trainer != self.device:
            self.move_to(of_trainer)
        source = self.population or self.fold.shared_subjects
        if self._study is None:
            study = prepare_study(self.design, self._preparer, self.training, source)
            self.design = study.design
            self.population = study.signal.population
            self._study = study.on(self.device)
            self._signal = study.signal
            warn_of_surplus(study.counts)
        if self._signal is None:
            self._signal = self._study.signal_with(source, describe=True)

    def select_fold(self, index: int, folds: Folds | str = "loso", seed: int = 0) -> None:
        """Serve the fold with that `index` exactly as a run with those `folds` and that `seed` does."""
        settings = Folds.parse({"name": folds}) if isinstance(folds, str) else folds
        every_fold = self.split_within(settings)
        if index not in range(len(every_fold)):
            raise InputError(f"There are folds 0 to {len(every_fold) - 1}; got {index}.")
        self.select(every_fold[index], Seed(seed, index).value)

    def select(self, fold: Fold, seed: int = 0) -> None:
        """From now on the loaders serve `fold`, shuffled by `seed`.

        Nothing is copied, unless the chain learns from the training subjects: then the signal is prepared anew.
        """
        other_subjects = fold.part is None and fold.shared_subjects != self.fold.shared_subjects
        if self._study is not None and self.chains.per_fold and other_subjects:
            self._signal = self._study.signal_with(fold.shared_subjects, describe=True)
            self.population = self._signal.population
        self.fold = fold
        self.seed = seed

    def adopt(self, population: Population | None) -> None:
        """Prepare the signal with a `population` that was learned from training subjects, here or in a stored run."""
        self.population = population
        self._signal = None

    def move_to(self, device: torch.device, share: float = 1.0) -> None:
        """Work on `device` from now on, with at most that `share` of its memory budget. At 0 nothing is copied."""
        self.device = device
        self._preparer = self._preparer.on(device)
        if self._study is not None:
            self._study = self._study.on(device, share)
        if self._signal is not None:
            self._signal = replace(self._signal, device=device, share=share)
        self._relabel(self.design)

    def view(self) -> FoldView:
        """Give the selected fold as npa's own decoders get it."""
        return self._set_up().view(self.design.split(self.fold), self.signal)

    @property
    def training_view(self) -> TrainingView:
        return self.view().training

    @cached_property
    def labels(self) -> Tensor:
        targets = self._set_up().design.targets
        return torch.as_tensor(targets.astype(label_type(targets))).to(self.device)

    def test_dataloader(self) -> Batches | HeldOutPeople:
        """Serve the fold's test subjects in order."""
        test = self.view().test
        adapting = self._by_person and self.trainer is not None and (self.trainer.testing or self.trainer.predicting)
        return HeldOutPeople(test, self.labels) if adapting else self._in_order(test)

    def predict_dataloader(self) -> Batches | HeldOutPeople:
        """Serve the same windows as `test_dataloader`."""
        return self.test_dataloader()

    def _set_up(self) -> Study:
        """Give the prepared study, with the labels and the folds that the design has now."""
        self.setup()
        return replace(cast(Study, self._study), design=self.design)

    def _relabel(self, design: Design) -> None:
        self.design = design
        vars(self).pop("labels", None)

    # The rest are short cuts to the design and the signal.

    classes = property(attrgetter("design.classes"))
    event_locked = property(attrgetter("design.kind.event_locked"))
    layout = property(attrgetter("design.layout"))
    n_times = property(attrgetter("design.n_times"))
    sources = property(attrgetter("design.sources"))
    subjects = property(attrgetter("design.subjects"))
    targets = property(attrgetter("design.targets"))
    counts = property(attrgetter("_study.counts"))
    quality = property(attrgetter("_study.quality"))
    bank = property(attrgetter("signal.bank"))

    @property
    def signal(self) -> PreparedSignal:
        self.setup()
        return cast(PreparedSignal, self._signal)

    @property
    def windows(self) -> pd.DataFrame:
        places = self.signal.places.drop(columns=["subject", "session", "recording", "onset"]).rename(
            columns={"unit": "group"}
        )
        return self.design.windows.drop(columns=["source", "unit", "time"]).join(places)

    @property
    def prepared(self) -> Mapping[str, Prepared]:
        return self.signal.units if self._study else {}

    def shuffle_labels(self, seed: int) -> None:
        """Permute the labels within each subject by `seed`, or between subjects where each has just one."""
        self._relabel(shuffle_labels(self._set_up().design, seed))

    def swap_classes(self, seed: int, folds: Sequence[Fold]) -> None:
        """Exchange the classes in a half of the subjects that `seed` picks, evenly over the tests of the `folds`."""
        self._relabel(swap_classes(self._set_up().design, seed, folds))

    def split_within(self, settings: Folds) -> list[Fold]:
        """Make the folds of those `settings`. The schemes `session` and `within` need this before `select`."""
        check_scheme(settings, self.adapt)
        check_enough(self.subjects, settings)
        self.design = self._set_up().design.with_folds(settings)
        return list(self.design.folds)

    def rows(self, subjects: Sequence[str]) -> np.ndarray:
        """Give the row numbers in `windows` that belong to `subjects`."""
        return self.design.rows(subjects)

    def training_rows(self) -> np.ndarray:
        """Give the row numbers of the selected fold's training windows."""
        return self.design.training_rows(self.fold)

    def test_rows(self, fold: Fold) -> np.ndarray:
        """Give the row numbers of the test windows of `fold`."""
        return self.design.test_rows(fold)

    def batches(self, rows: np.ndarray) -> Batches:
        """Give the windows at `rows` (n,) with their labels, in order."""
        return Batches(self.bank, self.labels, rows, self.signal.windows(rows).batch_size)

    def samples(self, rows: np.ndarray) -> Iterator[Tensor]:
        """Give the windows at `rows` (n,) in batches, without labels. These may be rows of `calibrating` too."""
        return self.signal.windows(rows).samples()

    def calibrating(self, groups: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """Give the rows (n,) that a decoder may take its means for the `groups` from, and their weights (n,)."""
        return self.signal.windows(self.rows(self.subjects)).calibrating(groups)

"""The LightningDataModule of one fold. Every network gets its batches here, in a run as in a user's own script."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from lightning import LightningDataModule
from torch import Tensor, distributed

from npa.batching.batches import Batches
from npa.batching.people_batches import PeopleInTurn, ShuffledPeople
from npa.batching.split import TrainingView
from npa.batching.windows import Windows


class FoldLoaders(LightningDataModule):
    """Serves a fold's training and validation windows. A subclass says which fold that is, and what its labels are."""

    seed: int  # of the batches' order, and of the first weights of a network that is built for it

    @property
    def training_view(self) -> TrainingView:
        raise NotImplementedError

    @cached_property
    def labels(self) -> Tensor:
        """The class index or the value of each row of the bank, on the training device."""
        raise NotImplementedError

    def train_dataloader(self) -> Batches | ShuffledPeople:
        """Serve the fold's training subjects in shuffled batches."""
        view = self.training_view
        batches = self._in_order(view.train)
        if self._by_person:
            generator = np.random.default_rng(self.seed)
            return ShuffledPeople(view.train, self.labels, view.settings, generator, batches.rank, batches.ranks)
        return batches.shuffled(view.settings, self.seed, view.kind.drawn_evenly(view.train.subjects))

    def val_dataloader(self) -> Batches | PeopleInTurn:
        """Serve the fold's validation subjects in order."""
        validation = self.training_view.validation
        return PeopleInTurn(validation, self.labels) if self._by_person else self._in_order(validation)

    @property
    def _by_person(self) -> bool:
        """Whether the module that is being trained asks for batches that are grouped by person."""
        return self.trainer is not None and getattr(self.trainer.lightning_module, "adapts_to_people", False)

    def _in_order(self, windows: Windows) -> Batches:
        """Under DDP, each rank gets its own share of the `windows`."""
        batches = Batches(windows.bank, self.labels, windows.rows, windows.batch_size)
        if distributed.is_available() and distributed.is_initialized():
            return replace(batches, rank=distributed.get_rank(), ranks=distributed.get_world_size())
        return batches


class FoldDataModule(FoldLoaders):
    """The one that a run trains on. It is made from what training may see, so it holds no test window's label."""

    def __init__(self, view: TrainingView, seed: int) -> None:
        super().__init__()
        self._view = view
        self.seed = seed

    @property
    def training_view(self) -> TrainingView:
        return self._view

    @cached_property
    def labels(self) -> Tensor:
        parts = self._view.train, self._view.validation
        labels = np.full(1 + max(part.rows.max(initial=0) for part in parts), -1, label_type(parts[0].targets))
        for part in parts:
            labels[part.rows] = part.targets
        return torch.as_tensor(labels).to(self._view.train.bank.device)


def label_type(targets: np.ndarray) -> type:
    return np.float32 if targets.dtype.kind == "f" else np.int64

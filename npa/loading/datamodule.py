"""A LightningDataModule over a data set under one condition."""

from dataclasses import replace
from typing import Self

from lightning import LightningDataModule
from torch import distributed

from npa.loading.batches import Batches
from npa.loading.study_data import StudyData


class EEGDataModule(StudyData, LightningDataModule):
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
            ("first"), or only the selected fold's training subjects ("none").
        early_against_late: The control for drift: the classes are the two halves of the commonest one.
        cache: Where prepared signals are kept. By default $NPA_CACHE, or ~/.cache/npa.
        sources, layout, chains: Replace the data set's own, for new recordings that must match a trained decoder.
        progress: Called with what is being done, and the share of it that is finished.
        workers: How many processes prepare subjects side by side; None for as many as pay.

    Example:
        >>> module = npa.EEGDataModule(npa.Data(name="simulated", window=0.8), "npa")
        >>> module.setup()
    """

    __str__ = StudyData.__repr__

    @classmethod
    def around(cls, data: StudyData) -> Self:
        """The same `data`, with nothing copied."""
        module = cls.__new__(cls)
        LightningDataModule.__init__(module)
        vars(module).update(vars(data))
        return module

    def setup(self, stage: str | None = None) -> None:
        """Prepare the signal and cut the windows, once. Lightning's `stage` makes no difference."""
        own = self.trainer.strategy.root_device if self.trainer else self.device
        if own.type == self.device.type and own != self.device:
            self.move_to(own)
        super().setup(stage)

    def train_dataloader(self) -> Batches:
        """Shuffled batches of the selected fold's training subjects."""
        batches = _for_this_rank(super().train_dataloader())
        return replace(batches, n_batches=self.training.batches_in(len(batches.rows) // batches.ranks))

    def val_dataloader(self) -> Batches:
        """Its validation subjects, in order."""
        return _for_this_rank(super().val_dataloader())

    def test_dataloader(self) -> Batches:
        """Its test subjects, in order."""
        return _for_this_rank(super().test_dataloader())


def _for_this_rank(batches: Batches) -> Batches:
    if not (distributed.is_available() and distributed.is_initialized()):
        return batches
    return replace(batches, rank=distributed.get_rank(), ranks=distributed.get_world_size())

"""A released import path of npa.loading.datamodule."""

from npa.loading.datamodule import EEGDataModule

__all__ = ["EEGDataModule"]

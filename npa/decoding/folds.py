"""A released import path of npa.loading.folds."""

from npa.loading.folds import Fold, make_folds

__all__ = ["Fold", "make_folds"]

"""Power spectra in torch, and their parametric fit."""

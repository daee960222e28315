# A control for bandpower: delta and theta instead of alpha.
defaults:
  - bandpower
  - _self_
name: bandpower_slow
bands: [[1, 7]]

# The best cross-subject pipeline that we found; one run, for any data=.
defaults:
  - override /preprocess: npa
  - override /model: ensemble
align: euclidean
folds:
  validation: 0.0 # nothing is chosen by validation, so every subject but the held-out ones trains
preprocess:
  blinks: false # it scored better so; the decoder may then use eye activity

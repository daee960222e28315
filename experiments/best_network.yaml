# The best networks that we found, for rhythms, responses, flicker and groups; one run, for any data=.
# Blinks stay in, so the decoder may use eye activity.
defaults:
  - override /preprocess: npa_spatial
  - override /model: best_network
folds:
  validation: 0.0 # nothing is chosen by validation, so every subject but the held-out ones trains
trainer:
  batch_size: 64
  max_epochs: 6

# The paper's study: four conditions, all with line noise removed, and the published LSTM recipe.
defaults:
  - override /data: faces
  - override /model: lstm_paper
  - _self_
preprocess:
  line_noise: true
folds:
  validation: 0.0 # the paper trains on all other subjects
hydra:
  mode: MULTIRUN
  sweep:
    dir: runs/paper
  sweeper:
    params:
      preprocess: raw,highpass,bandpass,npa_paper

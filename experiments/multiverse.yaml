# Every combination of cut-off, artefact cleaning, reference and NPA, for any data=. Needs the extra `cleaning`.
defaults:
  - override /preprocess: highpass
  - override /model: best
  - override /folds: kfold
preprocess:
  blinks: false # so that artefacts=none is not cleaned
adapt: subject # the cleaners need it, and all pipelines must be alike in that
folds:
  validation: 0.0
hydra:
  mode: MULTIRUN
  sweep:
    dir: runs/multiverse
  sweeper:
    params:
      preprocess.artefacts: none,iclabel,asr
      preprocess.l_freq: 0.1,1.0
      preprocess.reference: recorded,average
      preprocess.filter: passband,exact

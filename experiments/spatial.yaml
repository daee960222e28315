# The spatial amplifier against its nearest rivals. Needs data_dir=.
defaults:
  - override /folds: kfold
hydra:
  mode: MULTIRUN
  sweep:
    dir: runs/spatial
  sweeper:
    params:
      seed: 0,1,2
      data: eegmat,eegmmidb
      preprocess: bandpass,npa,monge,stma,npa_spatial
      model: lstm,shallow

# Is Welch's spectrum good enough? The report compares fits, filters and scores. Needs data_dir=.
defaults:
  - override /folds: kfold
folds:
  n: 4
hydra:
  mode: MULTIRUN
  sweep:
    dir: runs/psd
  sweeper:
    params:
      seed: 0,1,2
      data: eegmat,eegmmidb,muse_n170
      preprocess: npa,npa_welch

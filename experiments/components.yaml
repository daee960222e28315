# Which part of the response matters, and what the other forms of NPA gain or cost. Needs data_dir=.
defaults:
  - override /folds: kfold
hydra:
  mode: MULTIRUN
  sweep:
    dir: runs/components
  sweeper:
    params:
      seed: 0,1,2
      data: eegmat,eegmmidb
      preprocess: npa,npa_aperiodic,npa_peaks,npa_no_alpha,npa_per_channel,npa_causal,npa_learnable

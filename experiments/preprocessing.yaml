# Six conditions and three decoders on two sets, with a shuffled-label control. Needs data_dir=.
defaults:
  - override /folds: kfold
hydra:
  mode: MULTIRUN
  sweep:
    dir: runs/preprocessing
  sweeper:
    params:
      seed: 0,1,2
      control: none,shuffle_labels
      data: eegmat,eegmmidb
      preprocess: raw,highpass,bandpass,npa,npa_paper,whiten
      model: lstm,shallow,bandpower

# Eyes open against closed, after the EEGDash tutorial: alpha power, a 1-7 Hz control, then ShallowFBCSPNet,
# each on all channels and on the front, centre and back alone.
defaults:
  - override /data: hbn
  - override /preprocess: bandpass
  - _self_
preprocess:
  h_freq: 55.0
  line_noise: false
  blinks: false
folds:
  validation: 0.0
hydra:
  mode: MULTIRUN
  sweep:
    dir: runs/eyes
  sweeper:
    params:
      model: bandpower,bandpower_slow,shallow
      data.channels: all,front,centre,back

# @package _global_
# The published recipe, budget included.
model:
  name: lstm_paper
  _target_: npa.decoding.models.lstm.LSTMDecoder
  readout: sequence
  optimizer: sgd
  lr: 0.0002
trainer:
  batch_size: 1024
  max_epochs: 20
  batches_per_epoch: 3
  schedule: constant
  keep: last

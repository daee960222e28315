name: lstm
_target_: npa.decoding.models.lstm.LSTMDecoder
n_units: 16
max_norm: 2.0
drop_prob: 0.25
lr: 0.003
weight_decay: 0.05

name: shallow
_target_: npa.decoding.models.shallow.Shallow
drop_prob: 0.5
lr: 0.001
weight_decay: 0.01

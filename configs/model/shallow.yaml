name: shallow
_target_: npa.decoding.models.shallow.Shallow
filter_seconds: 0.4
start: bands
latent_alignment: true
drop_prob: 0.5
lr: 0.001
weight_decay: 0.01

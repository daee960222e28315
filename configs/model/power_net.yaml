# The log band powers of learned sources.
name: power_net
_target_: npa.decoding.models.power_net.PowerNet
bands: auto
cuts: []
n_filters: 20
latent_alignment: true
lr: 0.03
weight_decay: 0.1

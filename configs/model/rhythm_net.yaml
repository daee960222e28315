# The power of learned sources in each band, and their correlations.
name: rhythm_net
_target_: npa.decoding.models.rhythm_net.RhythmNet
n_filters: 20
onset: 0.3
latent_alignment: true
lr: 0.03
weight_decay: 0.1

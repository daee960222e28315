# Two hidden layers on the spectrum of learned sources.
name: spectrum_net
_target_: npa.decoding.models.spectrum_net.SpectrumNet
bands: auto
n_filters: 8
n_hidden: 64
latent_alignment: true
lr: 0.01
weight_decay: 0.05

# Spectral lines, as of flicker, whose rates need not be known.
name: line_net
_target_: npa.decoding.models.line_net.LineNet
n_filters: 8
band: [4, 45]
latent_alignment: true
optimizer: sgd # Adam would give the many frequencies without a line as much weight as the few with one
lr: 0.3
weight_decay: 0.01

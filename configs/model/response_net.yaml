# Responses that are locked to an event.
name: response_net
_target_: npa.decoding.models.response_net.ResponseNet
n_filters: 16
step: 0.03
drop_prob: 0.1
latent_alignment: true
lr: 0.03
weight_decay: 0.1

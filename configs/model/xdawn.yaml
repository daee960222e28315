name: xdawn
_target_: npa.decoding.models.xdawn.Xdawn
n_filters: 3
C: 0.1

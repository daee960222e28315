# The decoders of experiment=best. The design chooses among them, and no score does: sliding windows have no
# phase-locked response, so there the two decoders of such responses would only add noise.
defaults:
  - tangent@members.tangent
  - waveform@members.waveform
  - xdawn@members.xdawn
  - _self_
name: best
members:
  tangent:
    bands: [[1, 4], [4, 8], [8, 10], [10, 13], [13, 20], [20, 30], [30, 45]]
    n_components: 32 # so that its size does not grow with the square of the channels
    standardise: true
  waveform:
    event_locked: true
    C: 0.001
  xdawn:
    event_locked: true

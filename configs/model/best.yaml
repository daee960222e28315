# The decoders of experiment=best. The design decides which take part, and the training subjects how much each counts.
defaults:
  - tangent@members.tangent
  - spectrum@members.spectrum
  - waveform@members.waveform
  - xdawn@members.xdawn
  - subject_tangent@members.subject_tangent
  - subject_waveform@members.subject_waveform
  - _self_
name: best
combine: stacked
members:
  tangent:
    by_subject: false
    bands: [[1, 4], [4, 8], [8, 10], [10, 13], [13, 20], [20, 30], [30, 45]]
    n_components: 32 # so that its size does not grow with the square of the channels
    standardise: true
    weight: 2.0 # its probabilities are timid
  spectrum:
    by_subject: false
    weight: 0.25
  waveform:
    by_subject: false
    event_locked: true # sliding windows have no phase-locked response
    C: 0.001
  xdawn:
    by_subject: false
    event_locked: true
  subject_tangent:
    by_subject: true
  subject_waveform:
    by_subject: true
    event_locked: true

# The decoders of experiment=best. The design decides which take part, and the training subjects how much each counts.
defaults:
  - powers@members.powers
  - power_course@members.power_course
  - tangent@members.tangent
  - spectrum@members.spectrum
  - waveform@members.waveform
  - xdawn@members.xdawn
  - trees@members.trees
  - subject_tangent@members.subject_tangent
  - subject_waveform@members.subject_waveform
  - subject_powers@members.subject_powers
  - subject_spectrum@members.subject_spectrum
  - _self_
name: best
combine: stacked
centring: auto
members:
  powers:
    by_subject: false
    weight: 0.25
  power_course:
    by_subject: false
    event_locked: true
    weight: 0.25
  tangent:
    by_subject: false
    bands: auto
    shrinkage: auto
    C: auto
    n_components: 32 # so that its size does not grow with the square of the channels
    standardise: true
    weight: 2.0 # its probabilities are timid
  spectrum:
    by_subject: false
    weight: 0.25
    C: auto
  waveform:
    by_subject: false
    event_locked: true # sliding windows have no phase-locked response
    C: auto
  trees:
    by_subject: false
    predicts: number
  xdawn:
    by_subject: false
    predicts: classes
    event_locked: true
    most_filters: 12
    tolerance: 0.1
  subject_tangent:
    by_subject: true
  subject_waveform:
    by_subject: true
    event_locked: true
  subject_powers:
    by_subject: true
    most_channels: 2 # With more, the covariances do better alone.
  subject_spectrum:
    by_subject: true
    predicts: number

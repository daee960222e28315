# The networks of experiment=best_network. The design decides which take part, and the training subjects how much each counts.
defaults:
  - power_net@members.powers
  - power_net@members.power_course
  - rhythm_net@members.rhythms
  - spectrum_net@members.spectrum
  - line_net@members.lines
  - response_net@members.responses
  - rhythm_net@members.subject_rhythms
  - response_net@members.subject_responses
  - power_net@members.subject_powers
  - _self_
name: best_network
combine: stacked
centring: auto
members:
  powers:
    by_subject: false
    gain: 5.0
    weight: 0.25
  power_course:
    by_subject: false
    event_locked: true
    cuts: [0.5, 1.5]
    weight: 0.25
  rhythms:
    bands: auto
    shrinkage: auto
    bias_gain: 5.0
    by_subject: false
  spectrum:
    by_subject: false
    predicts: number
  lines:
    by_subject: false
    weight: 0.5
  responses:
    by_subject: false
    event_locked: true # sliding windows have no phase-locked response
  subject_rhythms:
    by_subject: true
    onset: null
    lr: 0.006 # many windows of few people are soon overfitted
    pool_windows: true
  subject_responses:
    by_subject: true
    event_locked: true
    lr: 0.006
    pool_windows: true
  subject_powers:
    by_subject: true
    predicts: number
    pool_windows: true

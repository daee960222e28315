# The weighted mean of the members' probabilities: one for rhythms, one for event-locked responses.
# Any model can join, as in +model@model.members.lstm=lstm.
defaults:
  - tangent@members.tangent
  - waveform@members.waveform
  - _self_
name: ensemble
members:
  waveform:
    weight: 0.25

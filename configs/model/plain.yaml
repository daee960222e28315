# The baseline that a short script would be: tuned logistic regressions on band powers, and for trials on amplitudes.
defaults:
  - powers@members.powers
  - waveform@members.amplitudes
  - subject_powers@members.subject_powers
  - subject_waveform@members.subject_amplitudes
  - _self_
name: plain
combine: stacked
centring: auto
context: [0, 0]
members:
  powers:
    by_subject: false
  amplitudes:
    by_subject: false
    event_locked: true
    C: auto
  subject_powers:
    by_subject: true
  subject_amplitudes:
    by_subject: true
    event_locked: true
    C: auto

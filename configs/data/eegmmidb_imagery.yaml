# Imagined left against right fist.
defaults:
  - eegmmidb
  - _self_
name: eegmmidb_imagery
finder: npa.recordings.sets.eegmmidb
task: imagery
tmin: 0.5
window: 3.0

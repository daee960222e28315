# The band-pass after artefact subspace reconstruction, which takes the place of npa's own blink removal.
name: asr
filter: passband
l_freq: 1.0
h_freq: 40.0
blinks: false
artefacts: asr

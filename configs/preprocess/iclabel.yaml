# The band-pass after ICA with ICLabel, which takes the place of npa's own blink removal.
name: iclabel
filter: passband
l_freq: 1.0
h_freq: 40.0
blinks: false
artefacts: iclabel

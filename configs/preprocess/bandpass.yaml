# MNE's default FIR.
name: bandpass
filter: passband
l_freq: 1.0
h_freq: 40.0

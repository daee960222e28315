# MNE's default FIR.
name: highpass
filter: passband
l_freq: 1.0

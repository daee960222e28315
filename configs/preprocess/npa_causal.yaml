# Minimum phase, calibrated on the first stretch. The mains regression looks ahead, so it is off.
name: npa_causal
causal: true
line_noise: false

# No boost for peaks in 8-13 Hz.
name: npa_no_alpha
without: alpha

# The peaks alone.
name: npa_peaks
aperiodic: false

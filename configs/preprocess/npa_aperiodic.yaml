# The aperiodic part alone.
name: npa_aperiodic
peaks: 0.0

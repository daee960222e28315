# Log band powers in the early, the middle and the late span of a trial.
name: power_course
_target_: npa.decoding.models.linear.BandPower
bands: auto
cuts: [0.5, 1.5]
C: auto
standardise: true

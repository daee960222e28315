# Faces against noise, simulated.
name: simulated
n_subjects: 6
n_trials: 160
effect: 1.0
seed: 0
drift_mv: 0.0 # this and the next four are faults, per recording
glitches: 0
steps: 0
rail_seconds: 0.0
flat_seconds: 0.0
tmin: -0.2
window: 0.8

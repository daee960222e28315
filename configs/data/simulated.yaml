# Faces against noise, simulated.
name: simulated
n_subjects: 6
n_trials: 160
effect: 1.0
seed: 0
tmin: -0.2
window: 0.8

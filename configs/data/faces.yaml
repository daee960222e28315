# The paper's recordings. Every session holds both classes, so each gets its own fit.
name: faces
sfreq: 512.0
tmin: -0.3
window: 1.302734375 # 667 samples
eog: [EXG1]
fit_scope: session
reference: average
detrend: true
reject_uv: 800.0

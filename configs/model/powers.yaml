# Log band powers, in the bands that the window resolves.
name: powers
_target_: npa.decoding.models.linear.BandPower
bands: auto
robust: true
C: auto
standardise: true

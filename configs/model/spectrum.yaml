# The fine spectrum, for flicker whose rates need not be known.
name: spectrum
_target_: npa.decoding.models.flicker.FineSpectrum
band: [4, 45]
whiten: true
C: 0.02

name: bandpower
_target_: npa.decoding.models.linear.BandPower
bands: [[8, 13]]
C: 1.0
standardise: true

name: waveform
_target_: npa.decoding.models.linear.Waveform
step: 0.03
C: 0.0001
standardise: true

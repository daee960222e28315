# One log spectrum per person or recording, averaged over the channels.
name: subject_spectrum
_target_: npa.decoding.models.subjects.SubjectSpectrum
band: [1, 45]
step: 1.0
C: auto

# One mean response per person, where the label belongs to the subject.
name: subject_waveform
_target_: npa.decoding.models.subjects.SubjectWaveform
step: 0.03
C: 0.01

# One log power per person, channel and band, where the label belongs to the subject.
name: subject_powers
_target_: npa.decoding.models.subjects.SubjectPowers
bands: auto
C: auto

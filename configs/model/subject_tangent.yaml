# One covariance per person and band, where the label belongs to the subject.
name: subject_tangent
_target_: npa.decoding.models.subjects.SubjectTangentSpace
bands: [[1, 4], [4, 8], [8, 10], [10, 13], [13, 20], [20, 30], [30, 45]]
shrinkage: 0.3
C: null # 0.01 for two groups, and 1 for more

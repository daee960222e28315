name: tangent
_target_: npa.decoding.models.linear.TangentSpace
bands: [[1, 4], [4, 8], [8, 13], [13, 20], [20, 30], [30, 45]]
shrinkage: 0.3
n_components: null
C: 0.0003
standardise: false

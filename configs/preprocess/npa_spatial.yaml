# The inverse square root of the subject's cross-spectral matrix.
name: npa_spatial
filter: spatial
blinks: false # a component that is removed in only some subjects makes their whitened channels unlike the others'

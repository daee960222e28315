# Spatio-temporal Monge alignment to the training subjects' cross-spectra.
name: stma
filter: stma
blinks: false # as under npa_spatial

# Convolutional Monge mapping of each channel to the training subjects' spectrum.
name: monge
filter: monge

# Faces against houses on four electrodes.
name: muse_n170
tmin: -0.1
window: 0.7

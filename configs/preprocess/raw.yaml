# No cleaning and no filter.
name: raw
filter: none
line_noise: false
blinks: false

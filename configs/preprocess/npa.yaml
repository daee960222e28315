# The amplifier's ideal response, sampled exactly.
name: npa
filter: exact

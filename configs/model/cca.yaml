# Canonical correlations with the flicker rates.
name: cca
_target_: npa.decoding.models.flicker.CCA
frequencies: null # by default the numbers in the class names; or as in {left: 13, right: 17}
harmonics: 2 # the rate itself counts as the first

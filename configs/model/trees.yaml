# Gradient-boosted trees on the spectrum, for a number.
name: trees
_target_: npa.decoding.models.trees.BoostedTrees
bands: auto
n_trees: 100
n_leaves: 15
learning_rate: 0.1

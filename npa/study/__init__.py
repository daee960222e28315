"""One run over its folds, its stored results, and comparisons between runs."""

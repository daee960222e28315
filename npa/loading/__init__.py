"""A study's signal: channel layout, cache, windows, folds and batches."""

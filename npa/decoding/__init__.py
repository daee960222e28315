"""The preprocessing chain, its cache, windows, folds and decoders."""

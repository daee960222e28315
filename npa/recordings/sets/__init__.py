"""One module per data set; each has a `find` that lists its recordings."""

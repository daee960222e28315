"""Decoders. Each takes n_chans, n_times, n_outputs and sfreq, as braindecode's do."""

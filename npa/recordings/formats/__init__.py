"""The formats that need more than `mne.io.read_raw`. Each module gives a Raw in volts, with the file's own names."""

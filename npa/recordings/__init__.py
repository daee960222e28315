"""Files to mne.io.Raw and back: formats, channels, events and data sets."""

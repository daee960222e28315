"""Devices, memory, workers, the cache and the terminal. Nothing here knows of EEG."""

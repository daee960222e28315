"""Prepared signal as windows: one copy of it, views of some rows, and batches for Lightning."""

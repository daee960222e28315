"""Decoders and their training."""

"""A fitted decoder on a signal that arrives in chunks."""

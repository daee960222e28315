"""The controls that replace the signal."""

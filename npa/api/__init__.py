"""Whole studies from Python: the second door to the functions behind the command line."""

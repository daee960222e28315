"""Resting-state measures."""

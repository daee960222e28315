"""Recordings that are exported as text."""

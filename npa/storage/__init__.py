"""Stored files: how they are written, typed and recognised."""

"""Figures and pages. They draw what the other packages computed."""

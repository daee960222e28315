"""The names, types, units and positions of channels."""

"""`npa doctor`: whether this machine can be trusted with a study."""

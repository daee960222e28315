"""What npa sees in recordings, before any study."""

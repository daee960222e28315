"""Where the windows of one subject lie, and which of them make equal amounts. Only headers are read."""

"""What a finished run's decoders used, and whether its score could be luck. This needs the recordings again."""

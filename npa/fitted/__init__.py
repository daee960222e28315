"""The fitted decoder: it reads new recordings, is calibrated for a person, predicts, and is one file."""

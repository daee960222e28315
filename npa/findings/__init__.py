"""What a study finds out about its recordings and its design, as records and in words."""

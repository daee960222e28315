"""A study's prepared signal, which the cache keeps, and its LightningDataModule."""

"""From a design to its prepared signal, a fold's view of both, and batches."""

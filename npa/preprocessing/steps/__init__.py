"""One module per step of the chain. Stored runs name these modules, so they do not move."""

"""The one contract that every model keeps, and its implementation for each family of models."""

"""From a fit to a response to a kernel, and the engine that applies it."""

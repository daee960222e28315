"""One subject's recordings on their way through the chain. A study and a fitted decoder share this code."""

"""From stored runs to paired differences, verdicts and the answer. It needs no torch."""

"""A decoder on a Lab Streaming Layer stream, and on recordings that are played as if they were live."""

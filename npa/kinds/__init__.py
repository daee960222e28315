"""The kinds of study. Each says what is scored, how that is weighed and drawn, and what suits it."""

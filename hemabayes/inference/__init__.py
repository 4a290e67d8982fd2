"""The three engines and their results."""

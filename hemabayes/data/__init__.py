"""The data set, and the readers that make it."""

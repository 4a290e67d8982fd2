"""Models: the file format, parameters, priors and trees."""

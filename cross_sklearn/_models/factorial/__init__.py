"""The model for a table of experiments: a Gaussian process with few parameters."""

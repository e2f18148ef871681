"""The model for series: a stationary Gaussian process with a covariance for each frequency."""

"""One stationary Gaussian process for series, images and maps over time, with a learnt spectrum."""

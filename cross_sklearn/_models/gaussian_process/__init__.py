"""A Gaussian process with a learnt covariance for each mode, for data that has no exact rank."""

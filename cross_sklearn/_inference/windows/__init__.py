"""The model of a large array: a trend over all of it, and a fit of its own in each window."""

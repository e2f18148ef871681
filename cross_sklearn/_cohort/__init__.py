"""Cohorts: learning from some tensors of one shape, to complete others from a cross."""

"""A function for each format that a dense result can be written in."""

"""From a problem to its completion, and the warnings about it."""

"""The strategy for low-rank data: a body block, and whole fibers in each mode."""

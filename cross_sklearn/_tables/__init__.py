"""Labels to positions and back, and reading and writing sheets."""

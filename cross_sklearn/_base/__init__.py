"""Input checks, warnings and small helpers that every layer uses."""

"""Reading entries from arrays, files and functions."""

"""The saved format, and writing dense files."""

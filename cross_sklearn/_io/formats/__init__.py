"""Files of arrays: a module for each format, and one description of what any file holds."""

"""Growing a cross round by round, from what has been read."""

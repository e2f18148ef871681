"""The best answer for a number of reads."""

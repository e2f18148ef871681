"""Solvers: measured blocks in, a Tucker tensor out."""

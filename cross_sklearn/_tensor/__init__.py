"""Multilinear algebra and the Tucker value type."""

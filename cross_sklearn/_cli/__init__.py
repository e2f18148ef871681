"""The ``cross-sklearn`` command."""

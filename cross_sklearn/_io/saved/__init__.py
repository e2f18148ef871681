"""The package's own ``.npz`` format."""

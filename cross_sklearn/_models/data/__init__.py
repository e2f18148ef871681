"""What the models are fitted to: known entries, their axes, their scale, and a validation set."""

"""From an array with gaps to the observations that ``infer`` takes, and back."""

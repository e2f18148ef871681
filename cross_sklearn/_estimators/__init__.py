"""The scikit-learn surface: check the input, call down, store the result."""

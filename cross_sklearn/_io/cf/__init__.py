"""The Climate and Forecast (CF) conventions: what a variable's attributes say of its numbers."""

"""The model for a table whose rows are independent samples, and whose columns are features."""

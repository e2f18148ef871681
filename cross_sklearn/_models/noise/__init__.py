"""How far values lie from their predictions, and which of them are outliers."""

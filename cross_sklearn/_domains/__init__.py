"""What values a quantity can have, and which of its stored numbers are no values at all."""

"""A Tucker tensor of low rank in white noise, fitted by robust alternating least squares."""

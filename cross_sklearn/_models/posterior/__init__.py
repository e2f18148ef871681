"""What a fit gives: estimates, error bars, suggestions and warnings."""

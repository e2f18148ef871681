"""Closed forms for a body and arms without gaps."""

"""Formats with a line for each transition."""

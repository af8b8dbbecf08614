"""Arrival processes and service times."""

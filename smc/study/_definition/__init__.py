"""A study as the user states it."""

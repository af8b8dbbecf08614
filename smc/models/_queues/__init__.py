"""Single stations."""

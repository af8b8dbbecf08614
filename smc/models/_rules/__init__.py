"""From transition rules to a chain."""

"""Chains from transition rules. `explorer.py` is the way in."""

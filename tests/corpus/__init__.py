"""Structured models with known answers. `python -m tests.corpus --help` says how to run them."""

"""Checkpoints and result files."""

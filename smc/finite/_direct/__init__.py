"""Elimination methods."""

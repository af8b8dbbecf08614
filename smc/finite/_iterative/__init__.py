"""Splitting, aggregation and Krylov methods."""

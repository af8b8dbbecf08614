"""The nonsymmetric algebraic Riccati equation of a fluid queue."""

"""The matrix equation of a tree-like chain. Its drift depends on the solution, so it lies here."""

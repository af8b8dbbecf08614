"""The matrix equation of tree-like chains."""

"""The algorithms for G, a file each."""

"""The stationary distribution of a fluid queue."""

"""The stationary distribution of a level-dependent chain. `solve.py` shows the four cases."""

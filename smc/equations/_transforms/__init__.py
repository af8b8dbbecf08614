"""Equivalent equations: shifts, duals and regrouping, and the roots that they need."""

from smc._released import forward_to

# Released pickles look for these here.
__getattr__ = forward_to("smc.equations._transforms.public", "Dual", "Shifted", "dual", "shift")

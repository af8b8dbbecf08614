"""Markov fluid queues: doubling, the residual of Riccati's equation, and the level along a path.

The phases in which the level moves come in one order: the p rising ones, then the q falling ones.
S is their generator per unit of level, and n = p + q.
"""

include "doubling.pxi"
include "residual.pxi"
include "path.pxi"

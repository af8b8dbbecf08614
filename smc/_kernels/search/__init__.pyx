"""The search of a state space: packed states, their moves, and the matrix of these moves."""

include "buffer.pxi"
include "numbering.pxi"
include "explorer.pxi"
include "reach.pxi"
include "activities.pxi"
include "assembly.pxi"
include "given_matrix.pxi"

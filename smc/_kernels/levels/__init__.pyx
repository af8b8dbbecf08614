"""Chains with levels: what their blocks say, and their distribution."""

include "block_statistics.pxi"
include "exact_boundary.pxi"
include "closed_classes.pxi"
include "fundamental_matrix.pxi"
include "renewal.pxi"
include "qbd.pxi"
include "recursion.pxi"

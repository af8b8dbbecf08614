"""Sparse finite chains."""

include "ordering.pxi"
include "multifrontal.pxi"
include "gth_extended_range.pxi"
include "sweeps.pxi"
include "aggregation.pxi"

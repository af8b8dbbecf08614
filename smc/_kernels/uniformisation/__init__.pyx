"""Uniformisation, as phase-type distributions, passages and transient distributions share it."""

include "poisson.pxi"
include "step_matrix.pxi"
include "sweep.pxi"
include "varying.pxi"

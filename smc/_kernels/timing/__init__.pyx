"""Transient distributions and random paths."""

include "uniformisation.pxi"
include "poisson.pxi"
include "paths.pxi"

"""Residuals, error bounds and the roots beside 1."""

include "error_bound.pxi"
include "extended.pxi"
include "powers.pxi"
include "perron.pxi"
include "quadratic.pxi"

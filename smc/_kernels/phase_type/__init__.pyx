"""Phase-type distributions and Markovian processes: their rates, and their counts of events."""

from smc._kernels.uniformisation import mixed_poisson, poisson_averages, steps_needed  # no-cython-lint

include "counting.pxi"
include "rates.pxi"

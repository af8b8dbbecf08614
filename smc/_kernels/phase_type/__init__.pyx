"""Phase-type distributions and Markovian processes: their rates, and their uniformisation."""

include "poisson.pxi"
include "absorption.pxi"
include "counting.pxi"
include "rates.pxi"

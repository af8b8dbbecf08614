"""Phase-type distributions and Markovian processes: their rates, and their counts of events."""

include "counting.pxi"
include "rates.pxi"

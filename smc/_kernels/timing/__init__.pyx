"""Random paths, implicit steps of a stiff chain, and the matrix of mean passage times."""

include "paths.pxi"
include "implicit.pxi"
include "passage_times.pxi"

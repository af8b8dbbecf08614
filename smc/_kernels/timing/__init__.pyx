"""Random paths."""

include "paths.pxi"

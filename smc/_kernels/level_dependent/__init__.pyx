"""Level-dependent chains: their rows in sparse form, and block elimination."""

include "rows.pxi"
include "elimination.pxi"
include "banded.pxi"
include "propagation.pxi"

"""Dense linear algebra, GTH elimination, and the monitor that every iteration reports to."""

include "dense.pxi"
include "gth.pxi"
include "monitor.pxi"

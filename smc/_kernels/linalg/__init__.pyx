"""Dense linear algebra, GTH elimination, and the monitor that every iteration reports to."""

include "views.pxi"
include "entries.pxi"
include "signals.pxi"
include "products.pxi"
include "division.pxi"
include "gth.pxi"
include "monitor.pxi"

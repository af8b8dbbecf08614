"""The hot loops of fitting: likelihoods with their gradients, and the replay of a trace."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport log

import numpy as np


cdef enum:
    # A loop over a trace lets Ctrl-C through after so many samples.
    POLL_EVERY = 16384


cdef inline int poll(Py_ssize_t sample) except -1 nogil:
    if sample % POLL_EVERY == POLL_EVERY - 1:
        with gil:
            PyErr_CheckSignals()
    return 0


include "exponentials.pxi"
include "forward_backward.pxi"
include "replay.pxi"

"""Lets Ctrl-C into the long sparse loops. The dense products hear it by themselves."""

from cpython.exc cimport PyErr_CheckSignals

# About a twentieth of a second.
cdef double WORK_PER_SIGNAL_CHECK = 5e7


cdef inline int count_work(double* unchecked, double multiply_adds) except -1 nogil:
    """Add to the work since the last look for signals, and look if it is time to."""
    unchecked[0] += multiply_adds
    if unchecked[0] > WORK_PER_SIGNAL_CHECK:
        unchecked[0] = 0
        with gil:
            PyErr_CheckSignals()
    return 0

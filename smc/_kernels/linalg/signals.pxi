"""Lets Ctrl-C into the long products, of which every dense kernel is made.

Between the panels of a large product, the main thread runs Python's signal handlers. The products
cannot raise, so an exception from a handler is held, and Python is asked to raise it before it
runs any more of its own code. Until then that thread's products give NaN at once, which ends an
elimination at its next pivot. A `Monitor` raises the exception sooner.
"""

from cpython.exc cimport PyErr_CheckSignals

import threading

cdef extern from "Python.h":
    unsigned long PyThread_get_thread_ident() noexcept nogil
    int Py_AddPendingCall(int (*function)(void*) except -1, void* argument) noexcept

cdef extern from *:
    """
    #include <time.h>
    static double smc_clock(void) {
        struct timespec now;
    #ifdef CLOCK_MONOTONIC
        clock_gettime(CLOCK_MONOTONIC, &now);
    #else
        timespec_get(&now, TIME_UTC);
    #endif
        return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
    }
    """
    double smc_clock() noexcept nogil

# Taking the GIL more often would make threads wait for each other.
cdef double POLL_SECONDS = 0.05

# Only the main thread runs signal handlers, and only it touches the three variables below.
cdef unsigned long main_thread = threading.main_thread().ident
cdef double last_heard = 0
cdef bint is_holding = False
cdef list held = []


cdef inline bint is_interrupted() noexcept nogil:
    """Whether this thread holds an exception from a signal handler."""
    return is_holding and PyThread_get_thread_ident() == main_thread


cdef int raise_held(void* unused) except -1:
    global is_holding
    is_holding = False
    if held:
        raise held.pop()
    return 0


cdef bint hear_signals() noexcept nogil:
    """Run the signal handlers if it is time to; true if this thread is interrupted."""
    global is_holding, last_heard
    if PyThread_get_thread_ident() != main_thread:
        return False
    if not is_holding and smc_clock() - last_heard > POLL_SECONDS:
        with gil:
            try:
                PyErr_CheckSignals()
            except BaseException as error:
                # Nothing is given up unless Python is sure to raise the exception.
                if Py_AddPendingCall(raise_held, NULL) < 0:
                    raise
                held.append(error)
                is_holding = True
        last_heard = smc_clock()
    return is_holding

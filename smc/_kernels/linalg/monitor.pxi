"""Watches an iteration: its trace, the user's callback and Ctrl-C."""

from cpython.exc cimport PyErr_CheckSignals
from libc.stdlib cimport free, realloc

cimport numpy as cnp

from smc.trace import Trace

cnp.import_array()


cdef class Monitor:
    """Collects error, seconds and roots per iteration, and calls `callback(iteration, error)`."""

    def __cinit__(self, callback=None):
        self.callback = callback
        self.has_callback = callback is not None
        self.started = self.polled = smc_clock()

    def __dealloc__(self):
        free(self.rows)

    cdef int note(self, double error, Py_ssize_t roots=0) except -1 nogil:
        cdef double now = smc_clock()
        cdef double* entry
        if is_interrupted():
            return self.poll()
        if self.count == self.capacity:
            entry = <double*>realloc(self.rows, 3 * (2 * self.capacity + 64) * sizeof(double))
            if entry == NULL:
                raise MemoryError
            self.rows, self.capacity = entry, 2 * self.capacity + 64
        entry = self.rows + 3 * self.count
        entry[0], entry[1], entry[2] = error, now - self.started, roots
        self.count += 1
        if self.has_callback:
            with gil:
                self.callback(self.count, error)
        return self.poll() if now - self.polled > POLL_SECONDS else 0

    cdef int poll(self) except -1 nogil:
        cdef double now = smc_clock()
        if is_interrupted():
            with gil:
                raise_held(NULL)
        if now - self.polled > POLL_SECONDS:
            self.polled = now
            with gil:
                PyErr_CheckSignals()
        return 0

    def record(self, double error, Py_ssize_t roots=0):
        """Log one iteration of a loop that Python steers."""
        self.note(error, roots)

    def trace(self):
        """The iterations so far."""
        cdef cnp.npy_intp count = self.count, k
        errors, seconds = new_vector(count), new_vector(count)
        roots = cnp.PyArray_EMPTY(1, &count, cnp.NPY_INT64, False)
        cdef double* error = vector_of(errors, count)
        cdef double* second = vector_of(seconds, count)
        for k in range(count):
            error[k], second[k] = self.rows[3 * k], self.rows[3 * k + 1]
            (<cnp.int64_t*>cnp.PyArray_DATA(roots))[k] = <cnp.int64_t>self.rows[3 * k + 2]
        # The __init__ of a frozen dataclass would take a twentieth of a small solve.
        trace = Trace.__new__(Trace)
        trace.__dict__.update(error=errors, seconds=seconds, roots=roots)
        return trace

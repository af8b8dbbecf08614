"""The level along a path of the phases."""

from smc._kernels.linalg cimport new_vector, vector_of


def reflected_levels(double start, changes, double capacity):
    """The level at the start and after each of `changes` : (n,), held between 0 and `capacity`."""
    cdef Py_ssize_t n = len(changes), i
    result = new_vector(n + 1)
    cdef double* level = vector_of(result, n + 1)
    level[0] = start
    if n == 0:
        return result
    cdef double* change = vector_of(changes, n)
    with nogil:
        for i in range(n):
            level[i + 1] = min(max(level[i] + change[i], 0), capacity)
    return result

"""The closed classes of a dense matrix of rates, by three searches of m² steps each."""

import numpy as np

from smc._kernels.linalg cimport Matrix, matrix_of


cdef void mark(
    Matrix rates, bint backward, int start, int label, int[::1] labels, int[::1] waiting
) noexcept nogil:
    """Give `label` to the unlabelled states that `start` reaches, or that reach it."""
    cdef Py_ssize_t along = rates.stride if backward else 1
    cdef Py_ssize_t across = 1 if backward else rates.stride
    cdef int count = 1, state, other
    labels[start], waiting[0] = label, start
    while count:
        count -= 1
        state = waiting[count]
        for other in range(rates.rows):
            if labels[other] < 0 and rates.data[state * across + other * along] != 0:
                labels[other], waiting[count] = label, other
                count += 1


def closed_class_labels(rates):
    """For each state of rates : (m, m), the first state of its closed class; -1 if transient.

    Backward searches from the states in turn start once in every closed class. A start that
    reaches no later start is in such a class, which is all that it reaches.
    """
    cdef Matrix a = matrix_of(rates)
    if a.rows != a.cols:
        raise ValueError(f"a square matrix is needed, not shape {rates.shape}")
    table = np.full((4, a.rows), -1, np.int32)
    cdef int[:, ::1] rows = table
    cdef int[::1] first_pass = rows[0], second_pass = rows[1], classes = rows[2], waiting = rows[3]
    cdef int state
    with nogil:
        for state in range(a.rows):
            if first_pass[state] < 0:
                mark(a, True, state, state, first_pass, waiting)
        for state in reversed(range(a.rows)):
            if first_pass[state] == state and second_pass[state] < 0:
                mark(a, True, state, state, second_pass, waiting)
                mark(a, False, state, state, classes, waiting)
    return table[2]

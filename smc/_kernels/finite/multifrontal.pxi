"""Multifrontal GTH: sparse elimination as a tree of small dense ones.

The chain is a jump chain, so that all entries are probabilities. One state, the *anchor*, is
never eliminated: it is the last row and column of every front, and gets the value 1. In an
absorbing chain that column holds the row defects. The factors are I - P = (D - L)(I - U).

Underflow is the only way in which GTH can lose relative accuracy. What it can do to the answer
is bounded by the smallest float times the mean number of jumps to the anchor, so each solver
also returns, for each state, the mean number of jumps until a later state is reached.
"""

from libc.math cimport INFINITY
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memset

import numpy as np

cimport numpy as cnp

from smc._kernels.linalg cimport Matrix, copy, dot, eliminate, matrix_of, packed, part, row
from smc._kernels.sparse cimport Rows, rows_of

cnp.import_array()

cdef enum:
    WORK_MARGIN = 512


cdef void forward_column(Matrix lower, double* x) noexcept nogil:
    """x = (D - L)^-1 x on the pivots of a front, whose share is added to its border.

    lower : (size, pivots), L with -D on its diagonal and -U above it
    x : (size,)
    """
    cdef Py_ssize_t i
    for i in range(lower.rows):
        x[i] += dot(row(lower, i), x, min(i, lower.cols))
        if i < lower.cols:
            x[i] /= -row(lower, i)[i]


cdef void backward_row(Matrix lower, double* x) noexcept nogil:
    """x = x (D - L)^-1 on the pivots of a front, given the finished x on its border."""
    cdef Py_ssize_t i, k
    cdef double weight
    cdef const double* rates
    for i in reversed(range(lower.rows)):
        rates = row(lower, i)
        if i < lower.cols:
            x[i] /= -rates[i]
        weight = x[i]
        for k in range(min(i, lower.cols)):
            x[k] += weight * rates[k]


def solve_dense(probabilities):
    """The (n,) vector and jump counts of (n, n) `probabilities`, which are overwritten.

    The anchor is the last state.
    """
    cdef Matrix a = matrix_of(probabilities)
    cdef Py_ssize_t n = a.rows, done
    vector, counts = np.zeros(n), np.ones(n)
    vector[n - 1] = 1
    cdef double[::1] x = vector, jumps = counts, work = np.empty(3 * n + WORK_MARGIN)
    with nogil:
        done = eliminate(a, n - 1, &work[0])
        if done < n - 1:
            jumps[done] = INFINITY
        else:
            forward_column(part(a, 0, 0, n - 1, n - 1), &jumps[0])
            backward_row(part(a, 0, 0, n, n - 1), &x[0])
    return vector, counts


cdef class Elimination:
    """The factors of one chain on the fronts of `plan`.

    outgoing, incoming : (n, n) CSR, the jump probabilities P and their transpose
    anchor : a state, whose own place in the order is taken by a dummy that nothing enters; or -1
    row_defect : (n,), 1 - P 1, if there is no anchor. Only then is all of U kept.

    `underflow` says whether a pivot was too small to go on. The solves change nothing here, so
    threads may share the factors.
    """

    cdef readonly bint underflow
    cdef Fronts plan
    cdef Rows outgoing, incoming
    cdef int anchor
    cdef double** censored  # per front: what it passes to its parent
    cdef bint absorbing
    cdef const double[::1] row_defect
    cdef double[::1] factors, exits, front, work, jumps
    cdef int[::1] slot, child_slots

    def __init__(self, Fronts plan, outgoing, incoming, int anchor, row_defect=None):
        self.plan, self.anchor = plan, anchor
        self.absorbing, self.row_defect = row_defect is not None, row_defect
        self.outgoing, self.incoming = rows_of(outgoing), rows_of(incoming)
        self.factors = np.empty(plan.factor_start[plan.count])
        self.exits = np.empty(plan.factor_start[plan.count] if self.absorbing else 1)
        self.front = np.empty(plan.widest * plan.widest)
        self.work = np.empty(3 * plan.widest + WORK_MARGIN)
        self.jumps = np.ones(plan.n)
        self.slot, self.child_slots = np.empty(plan.n, np.int32), np.empty(plan.widest, np.int32)
        self.censored = <double**>calloc(plan.count, sizeof(double*))
        if self.censored == NULL:
            raise MemoryError
        self.run()

    cdef void add_moves(self, Py_ssize_t f, Matrix front) noexcept nogil:
        cdef Py_ssize_t k, entry, last = front.rows - 1
        cdef int state, other, first = self.plan.first[f], end = self.plan.first[f + 1]
        for k in range(end - first):
            state = self.plan.state[first + k]
            if state == self.anchor:
                row(front, k)[last] = 1
                continue
            if self.absorbing:
                row(front, k)[last] = self.row_defect[state]
            for entry in range(self.outgoing.start[state], self.outgoing.start[state + 1]):
                other = self.outgoing.index[entry]
                if other == self.anchor:
                    row(front, k)[last] = self.outgoing.value[entry]
                elif self.plan.position[other] >= first:
                    row(front, k)[self.slot[self.plan.position[other]]] = self.outgoing.value[entry]
            for entry in range(self.incoming.start[state], self.incoming.start[state + 1]):
                other = self.incoming.index[entry]
                if other == self.anchor:
                    row(front, last)[k] = self.incoming.value[entry]
                elif self.plan.position[other] >= end:
                    row(front, self.slot[self.plan.position[other]])[k] = self.incoming.value[entry]

    cdef void add_child(self, Py_ssize_t child, Matrix front) noexcept nogil:
        cdef Py_ssize_t i, j, size = self.plan.border(child) + 1
        cdef int* slots = &self.child_slots[0]
        cdef const double* source = self.censored[child]
        cdef double* target
        for i in range(size - 1):
            slots[i] = self.slot[self.plan.border_of(child)[i]]
        slots[size - 1] = front.rows - 1
        for i in range(size):
            target = row(front, slots[i])
            for j in range(size):
                target[slots[j]] += source[j]
            source += size
        free(self.censored[child])
        self.censored[child] = NULL

    cdef inline Matrix lower(self, Py_ssize_t f) noexcept nogil:
        return packed(
            &self.factors[self.plan.factor_start[f]], self.plan.size(f), self.plan.pivots(f)
        )

    cdef inline Matrix upper(self, Py_ssize_t f) noexcept nogil:
        """-U from the pivots of a front to its border."""
        return packed(
            &self.exits[self.plan.factor_start[f]], self.plan.pivots(f), self.plan.border(f)
        )

    cdef int eliminate_front(self, Py_ssize_t f) except -1 nogil:
        """False if a pivot underflowed."""
        cdef Py_ssize_t size = self.plan.size(f), pivots = self.plan.pivots(f), k
        cdef Py_ssize_t rest = size - pivots
        cdef int first = self.plan.first[f], child = self.plan.child[f]
        cdef const int* border = self.plan.border_of(f)
        cdef Matrix front = packed(&self.front[0], size, size)
        memset(front.data, 0, size * size * sizeof(double))
        for k in range(size - 1):
            self.slot[first + k if k < pivots else border[k - pivots]] = k
        self.add_moves(f, front)
        while child != NONE:
            self.add_child(child, front)
            child = self.plan.sibling[child]
        k = eliminate(front, pivots, &self.work[0])
        if k < pivots:
            self.jumps[first + k] = INFINITY
            return False
        copy(part(front, 0, 0, size, pivots), self.lower(f))
        if rest > 1:
            if self.absorbing:
                copy(part(front, 0, pivots, pivots, rest - 1), self.upper(f))
            self.censored[f] = <double*>malloc(rest * rest * sizeof(double))
            if self.censored[f] == NULL:
                with gil:
                    raise MemoryError
            copy(part(front, pivots, pivots, rest, rest), packed(self.censored[f], rest, rest))
        self.load(f, &self.jumps[0], &self.work[0])
        forward_column(self.lower(f), &self.work[0])
        self.store(f, &self.work[0], &self.jumps[0], True)
        return True

    cdef void load(self, Py_ssize_t f, const double* values, double* local) noexcept nogil:
        """Copy the front's part of `values` to `local`, with 1 for the anchor."""
        cdef Py_ssize_t k, pivots = self.plan.pivots(f), border = self.plan.border(f)
        memcpy(local, values + self.plan.first[f], pivots * sizeof(double))
        for k in range(border):
            local[pivots + k] = values[self.plan.border_of(f)[k]]
        local[pivots + border] = 1

    cdef void store(
        self, Py_ssize_t f, const double* local, double* values, bint with_border
    ) noexcept nogil:
        """Copy `local` back to `values`."""
        cdef Py_ssize_t k, pivots = self.plan.pivots(f)
        memcpy(values + self.plan.first[f], local, pivots * sizeof(double))
        if with_border:
            for k in range(self.plan.border(f)):
                values[self.plan.border_of(f)[k]] = local[pivots + k]

    cdef run(self):
        cdef Py_ssize_t f, count = self.plan.count
        cdef double unchecked = 0, size
        try:
            with nogil:
                for f in range(count):
                    if not self.eliminate_front(f):
                        self.underflow = True
                        break
                    size = self.plan.size(f)
                    count_work(&unchecked, 500 + (2 + self.plan.pivots(f) / 8.0) * size * size)
        finally:
            for f in range(count):
                free(self.censored[f])
            free(self.censored)

    cdef inline double entries(self, Py_ssize_t f) noexcept nogil:
        return self.plan.factor_start[f + 1] - self.plan.factor_start[f]

    cdef int backward_rows(self, double* x, double* local) except -1 nogil:
        """x = x (D - L)^-1, by position."""
        cdef Py_ssize_t f
        cdef double unchecked = 0
        for f in reversed(range(self.plan.count)):
            self.load(f, x, local)
            backward_row(self.lower(f), local)
            self.store(f, local, x, False)
            count_work(&unchecked, self.entries(f))
        return 0

    cdef by_state(self, values):
        return np.asarray(values)[np.asarray(self.plan.position)]

    def stationary(self):
        """The (n,) vector y = y P with 1 at the anchor, and the (n,) jump counts."""
        cdef double[::1] x = np.zeros(self.plan.n), local = np.empty(self.plan.widest)
        if not self.underflow:
            with nogil:
                self.backward_rows(&x[0], &local[0])
        x[self.plan.position[self.anchor]] = 1
        return self.by_state(x), self.by_state(self.jumps)

    def jump_counts(self):
        """(I - P)^-1 1: the (n,) mean numbers of jumps until absorption."""
        return self.backward_columns(self.jumps.copy())

    def solve_column(self, b):
        """(I - P)^-1 b, for an (n,) b."""
        cdef double[::1] x = b[self.plan.order]
        cdef Py_ssize_t f
        cdef double[::1] workspace = np.empty(self.plan.widest)
        cdef double* local = &workspace[0]
        cdef double unchecked = 0
        with nogil:
            for f in range(self.plan.count):
                self.load(f, &x[0], local)
                forward_column(self.lower(f), local)
                self.store(f, local, &x[0], True)
                count_work(&unchecked, self.entries(f))
        return self.backward_columns(x)

    cdef backward_columns(self, double[::1] x):
        """(I - U)^-1 x, from positions to states."""
        cdef Py_ssize_t f, k, pivots
        cdef double[::1] workspace = np.empty(self.plan.widest)
        cdef double* local = &workspace[0]
        cdef double unchecked = 0
        with nogil:
            for f in reversed(range(self.plan.count)):
                self.load(f, &x[0], local)
                pivots = self.plan.pivots(f)
                for k in reversed(range(pivots)):
                    local[k] -= dot(row(self.lower(f), k) + k + 1, local + k + 1, pivots - k - 1)
                    local[k] -= dot(row(self.upper(f), k), local + pivots, self.plan.border(f))
                self.store(f, local, &x[0], False)
                count_work(&unchecked, self.entries(f))
        return self.by_state(x)

    def solve_row(self, b):
        """b (I - P)^-1, for an (n,) b of any sign whose largest entry is near 1."""
        cdef double[::1] x = b[self.plan.order]
        cdef Py_ssize_t f, k, pivots
        cdef double[::1] workspace = np.empty(self.plan.widest)
        cdef double* local = &workspace[0]
        cdef double unchecked = 0
        cdef double weight
        cdef const double* onward
        with nogil:
            # x = b (I - U)^-1
            for f in range(self.plan.count):
                self.load(f, &x[0], local)
                pivots = self.plan.pivots(f)
                for k in range(pivots):
                    local[k] = flushed(local[k])
                    weight = -local[k]
                    onward = row(self.lower(f), k) + k + 1
                    add_multiple(weight, onward, local + k + 1, pivots - k - 1)
                    add_multiple(weight, row(self.upper(f), k), local + pivots, self.plan.border(f))
                self.store(f, local, &x[0], True)
                count_work(&unchecked, self.entries(f))
            self.backward_rows(&x[0], local)
        return self.by_state(x)

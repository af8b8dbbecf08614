"""Multifrontal GTH: sparse elimination as a tree of small dense ones.

The chain is a jump chain, so that all entries are probabilities. One state, the *anchor*, is
never eliminated: it is the last row and column of every front, and gets the value 1.

Underflow is the only way in which GTH can lose relative accuracy. What it can do to the answer
is bounded by the smallest float times the mean number of jumps to the anchor, so each solver
also returns, for each state, the mean number of jumps until a later state is reached.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY
from libc.stdlib cimport calloc, free, malloc, qsort
from libc.string cimport memcpy, memset

import numpy as np

cimport numpy as cnp

from smc._kernels.linalg cimport Matrix, copy, dot, matrix_of, packed, part, row
from smc._kernels.linalg cimport eliminate
from smc._kernels.sparse cimport Rows, rows_of

cnp.import_array()

cdef enum:
    WORK_MARGIN = 512

cdef double FLOPS_PER_SIGNAL_CHECK = 1e8


cdef int ascending(const void* a, const void* b) noexcept nogil:
    return (<const int*>a)[0] - (<const int*>b)[0]


cdef void count_jumps(Matrix lower, double* jumps) noexcept nogil:
    """Finish `jumps` for the pivots of a front, and add their share to its border."""
    cdef Py_ssize_t i
    for i in range(lower.rows):
        jumps[i] += dot(row(lower, i), jumps, min(i, lower.cols))
        if i < lower.cols:
            jumps[i] /= -row(lower, i)[i]


cdef void substitute(Matrix lower, double* x) noexcept nogil:
    """Fill in x for the pivots of a front from x on its border."""
    cdef Py_ssize_t i, k
    cdef double weight
    cdef const double* rates
    memset(x, 0, lower.cols * sizeof(double))
    for i in reversed(range(lower.rows)):
        rates = row(lower, i)
        if i < lower.cols:
            x[i] /= -rates[i]
        weight = x[i]
        for k in range(min(i, lower.cols)):
            x[k] += weight * rates[k]


def solve_dense(probabilities):
    """The vector and the jump counts, anchored at the last state. Overwrites its argument."""
    cdef Matrix a = matrix_of(probabilities)
    cdef Py_ssize_t n = a.rows, done
    vector, counts = np.ones(n), np.ones(n)
    cdef double[::1] x = vector, jumps = counts, work = np.empty(3 * n + WORK_MARGIN)
    with nogil:
        done = eliminate(a, n - 1, &work[0])
        if done < n - 1:
            jumps[done] = INFINITY
        else:
            count_jumps(part(a, 0, 0, n - 1, n - 1), &jumps[0])
            substitute(part(a, 0, 0, n, n - 1), &x[0])
    return vector, counts


cdef class Fronts:
    """The structure of an elimination: front f removes the states order[first[f]:first[f + 1]].

    It depends on the symmetric `graph` only, and serves any chain whose moves lie within it.
    """

    cdef readonly object order
    cdef readonly double flops, entries
    cdef Py_ssize_t n, count, widest
    cdef const int[::1] state, first
    cdef int[::1] position, borders, child, sibling
    cdef cnp.int64_t[::1] border_start, factor_start

    def __init__(self, graph, order, const int[::1] first):
        cdef Rows a = rows_of(graph)
        cdef Py_ssize_t f
        cdef double pivots, border
        self.n, self.count = a.count, first.shape[0] - 1
        self.order, self.state, self.first = order, order, first
        position = np.empty(self.n, np.int32)
        position[order] = np.arange(self.n, dtype=np.int32)
        self.position = position
        self.child, self.sibling = np.full((2, self.count), NONE, np.int32)
        self.border_start, self.factor_start = np.zeros((2, self.count + 1), np.int64)
        self.borders = np.empty(4 * self.n, np.int32)
        cdef int[::1] mark = np.full(self.n, NONE, np.int32)
        cdef int[::1] front_at = np.repeat(np.arange(self.count, dtype=np.int32), np.diff(first))
        for f in range(self.count):
            if self.border_start[f] + self.n > self.borders.shape[0]:
                self.borders = np.resize(self.borders, 2 * self.borders.shape[0])
            self.find_border(a, f, &mark[0], &front_at[0])
            pivots, border = self.pivots(f), self.border(f) + 1
            self.flops += 2 * pivots * (pivots * pivots / 3 + border * (pivots + border))
            self.widest = max(self.widest, self.size(f))
            self.factor_start[f + 1] = self.factor_start[f] + self.pivots(f) * self.size(f)
        self.entries = self.factor_start[self.count] + 2.0 * self.widest * self.widest

    cdef inline Py_ssize_t pivots(self, Py_ssize_t f) noexcept nogil:
        return self.first[f + 1] - self.first[f]

    cdef inline Py_ssize_t border(self, Py_ssize_t f) noexcept nogil:
        return self.border_start[f + 1] - self.border_start[f]

    cdef inline Py_ssize_t size(self, Py_ssize_t f) noexcept nogil:
        return self.pivots(f) + self.border(f) + 1

    cdef inline int* border_of(self, Py_ssize_t f) noexcept nogil:
        return &self.borders[0] + self.border_start[f]

    cdef void find_border(self, Rows a, int f, int* mark, const int* front_at) noexcept nogil:
        """List the later positions that the front touches, and hang it under the first one's."""
        cdef int* found = self.border_of(f)
        cdef Py_ssize_t size = 0, k, entry
        cdef int at, end = self.first[f + 1], child = self.child[f]
        for k in range(self.first[f], end):
            for entry in range(a.start[self.state[k]], a.start[self.state[k] + 1]):
                at = self.position[a.index[entry]]
                if at >= end and mark[at] != f:
                    mark[at], found[size] = f, at
                    size += 1
        while child != NONE:
            for k in range(self.border(child)):
                at = self.border_of(child)[k]
                if at >= end and mark[at] != f:
                    mark[at], found[size] = f, at
                    size += 1
            child = self.sibling[child]
        qsort(found, size, sizeof(int), ascending)
        self.border_start[f + 1] = self.border_start[f] + size
        if size:
            self.sibling[f] = self.child[front_at[found[0]]]
            self.child[front_at[found[0]]] = f

    def upper_pattern(self):
        """CSR `indptr` and `indices` of the factors' strict upper triangle, by position."""
        cdef Py_ssize_t f, k, j, used = 0
        cdef int[::1] start = np.zeros(self.n + 1, np.int32)
        cdef int[::1] index = np.empty(self.factor_start[self.count], np.int32)
        for f in range(self.count):
            for k in range(self.first[f], self.first[f + 1]):
                for j in range(k + 1, self.first[f + 1]):
                    index[used] = j
                    used += 1
                memcpy(&index[0] + used, self.border_of(f), self.border(f) * sizeof(int))
                used += self.border(f)
                start[k + 1] = used
        return np.asarray(start), np.asarray(index)[:used]

    def solve(self, outgoing, incoming, int anchor):
        """The vector and the jump counts of the chain with these rows and columns."""
        return Elimination(self, outgoing, incoming, anchor).run()


cdef class Elimination:
    """The numbers of one run. In the anchor's own place stands a ghost that nothing enters."""

    cdef Fronts plan
    cdef Rows outgoing, incoming
    cdef int anchor
    cdef double** censored  # per front: what it passes to its parent
    cdef double[::1] factors, front, work, local, jumps, x
    cdef int[::1] slot, child_slots

    def __init__(self, Fronts plan, outgoing, incoming, int anchor):
        self.plan, self.anchor = plan, anchor
        self.outgoing, self.incoming = rows_of(outgoing), rows_of(incoming)
        self.factors = np.empty(plan.factor_start[plan.count])
        self.front = np.empty(plan.widest * plan.widest)
        self.work = np.empty(3 * plan.widest + WORK_MARGIN)
        self.local = np.empty(plan.widest)
        self.jumps, self.x = np.ones((2, plan.n))
        self.slot, self.child_slots = np.empty(plan.n, np.int32), np.empty(plan.widest, np.int32)
        self.censored = <double**>calloc(plan.count, sizeof(double*))
        if self.censored == NULL:
            raise MemoryError

    cdef void add_moves(self, Py_ssize_t f, Matrix front) noexcept nogil:
        cdef Py_ssize_t k, entry, last = front.rows - 1
        cdef int state, other, first = self.plan.first[f], end = self.plan.first[f + 1]
        for k in range(end - first):
            state = self.plan.state[first + k]
            if state == self.anchor:
                row(front, k)[last] = 1
                continue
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
            self.censored[f] = <double*>malloc(rest * rest * sizeof(double))
            if self.censored[f] == NULL:
                with gil:
                    raise MemoryError
            copy(part(front, pivots, pivots, rest, rest), packed(self.censored[f], rest, rest))
        self.load(f, &self.jumps[0])
        count_jumps(self.lower(f), &self.local[0])
        memcpy(&self.jumps[first], &self.local[0], pivots * sizeof(double))
        for k in range(rest - 1):
            self.jumps[border[k]] = self.local[pivots + k]
        return True

    cdef void load(self, Py_ssize_t f, const double* values) noexcept nogil:
        """Copy the front's part of `values` to `local`, with 1 for the anchor."""
        cdef Py_ssize_t k, pivots = self.plan.pivots(f), border = self.plan.border(f)
        memcpy(&self.local[0], values + self.plan.first[f], pivots * sizeof(double))
        for k in range(border):
            self.local[pivots + k] = values[self.plan.border_of(f)[k]]
        self.local[pivots + border] = 1

    cdef run(self):
        cdef Py_ssize_t f, count = self.plan.count
        cdef double flops = 0
        try:
            with nogil:
                for f in range(count):
                    if not self.eliminate_front(f):
                        break
                    flops += 2.0 * self.plan.pivots(f) * self.plan.size(f) * self.plan.size(f)
                    if flops > FLOPS_PER_SIGNAL_CHECK:
                        flops = 0
                        with gil:
                            PyErr_CheckSignals()
                else:
                    for f in reversed(range(count)):
                        self.load(f, &self.x[0])
                        substitute(self.lower(f), &self.local[0])
                        memcpy(
                            &self.x[self.plan.first[f]],
                            &self.local[0],
                            self.plan.pivots(f) * sizeof(double),
                        )
        finally:
            for f in range(count):
                free(self.censored[f])
            free(self.censored)
        self.x[self.plan.position[self.anchor]] = 1
        position = np.asarray(self.plan.position)
        return np.asarray(self.x)[position], np.asarray(self.jumps)[position]


def busiest_state(outgoing, Py_ssize_t steps):
    """The state that a fixed pseudo-random walk of the jump chain visits most: a good anchor."""
    cdef Rows a = rows_of(outgoing)
    visits = np.zeros(a.count, np.int32)
    cdef int[::1] count = visits
    cdef cnp.uint64_t seed = 1
    cdef int state = 0, entry
    cdef Py_ssize_t _
    cdef double draw
    with nogil:
        for _ in range(steps):
            seed = seed * 6364136223846793005ULL + 1442695040888963407ULL
            draw = (seed >> 11) / 9007199254740992.0
            entry = a.start[state]
            while entry < a.start[state + 1] - 1 and draw >= a.value[entry]:
                draw -= a.value[entry]
                entry += 1
            state = a.index[entry]
            count[state] += 1
    return int(visits.argmax())

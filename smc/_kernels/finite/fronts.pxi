"""The symbolic part of multifrontal elimination: which states each front holds (Liu, 1992)."""

from libc.stdlib cimport qsort
from libc.string cimport memcpy

import numpy as np

cimport numpy as cnp

from smc._kernels.sparse cimport Rows, rows_of


cdef int ascending(const void* a, const void* b) noexcept nogil:
    return (<const int*>a)[0] - (<const int*>b)[0]


cdef class Fronts:
    """The structure of an elimination: front f removes the states order[first[f]:first[f + 1]].

    graph : (n, n) symmetric CSR; the fronts serve any chain whose moves lie within it
    order : (n,) int32, the states in the order of elimination
    first : (fronts + 1,) int32

    A front's rows and columns are its pivots, its border (the later states that they touch),
    and one more for the anchor.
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
        cdef double pivots, border, unchecked = 0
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
            count_work(&unchecked, 100 * (pivots + border))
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

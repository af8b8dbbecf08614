"""Elimination orders that keep fill low: approximate minimum degree, and merging of fronts.

The method is that of Amestoy, Davis and Duff (SIAM J. Matrix Anal. Appl. 17, 1996). An
eliminated state lives on as a *front*: the clique of its neighbours, held as one list.
"""

import numpy as np

cimport numpy as cnp

from smc._kernels.sparse cimport Rows, rows_of

cnp.import_array()

cdef enum:
    NONE = -1


cdef inline double front_flops(double pivots, double border) noexcept nogil:
    return 2 * pivots * (pivots * pivots / 3 + border * (pivots + border))


cdef inline double front_cost(double pivots, double border) noexcept nogil:
    """Time in flops of a matrix product, with that of assembly and of the BLAS calls."""
    cdef double size = pivots + border
    return front_flops(pivots, border) + 50 * size * size + 100 * pivots * size + 30000


cdef class MinimumDegree:
    """Orders the states of a symmetric (n, n) CSR `graph`, leaving out the (n,) marked `hubs`."""

    cdef Py_ssize_t n, remaining, lowest, pool_used
    cdef int fronts
    cdef readonly double flops
    # State i lists first its fronts, then its neighbouring states, from lists[first[i]] on.
    cdef int[::1] lists, first, front_count, length
    # States with the same neighbours are merged: one carries the weight, the rest name it owner.
    cdef int[::1] weight, owner, front_of
    cdef int[::1] degree, head, after, before
    cdef int[::1] pool, members, pivots, border, parent, outside, seen
    cdef cnp.int64_t[::1] pool_start, compared
    cdef cnp.int64_t comparisons
    cdef int[::1] mark, bucket, next_in_bucket, hashed

    def __init__(self, graph, const unsigned char[::1] hubs):
        cdef Rows a = rows_of(graph)
        cdef Py_ssize_t n = a.count, i, entry
        self.n = n
        self.lists = np.empty(a.start[n] + 1, np.int32)
        self.pool = np.empty(a.start[n] + 2 * n, np.int32)
        (self.first, self.front_count, self.length, self.weight, self.degree, self.members,
         self.pivots, self.border, self.outside, self.hashed) = np.zeros((10, n), np.int32)
        (self.owner, self.front_of, self.head, self.after, self.before, self.parent, self.seen,
         self.mark, self.bucket, self.next_in_bucket) = np.full((10, n), NONE, np.int32)
        self.pool_start = np.zeros(n, np.int64)
        self.compared = np.zeros(2 * n, np.int64)
        for i in range(n):
            if hubs[i]:
                continue
            self.first[i], self.weight[i] = a.start[i], 1
            self.remaining += 1
            for entry in range(a.start[i], a.start[i + 1]):
                if not hubs[a.index[entry]]:
                    self.lists[self.first[i] + self.length[i]] = a.index[entry]
                    self.length[i] += 1
            self.enqueue(i, self.length[i])

    cdef inline void enqueue(self, int i, int degree) noexcept nogil:
        self.degree[i], self.before[i], self.after[i] = degree, NONE, self.head[degree]
        if self.head[degree] != NONE:
            self.before[self.head[degree]] = i
        self.head[degree] = i
        self.lowest = min(self.lowest, degree)

    cdef inline void dequeue(self, int i) noexcept nogil:
        if self.after[i] != NONE:
            self.before[self.after[i]] = self.before[i]
        if self.before[i] != NONE:
            self.after[self.before[i]] = self.after[i]
        else:
            self.head[self.degree[i]] = self.after[i]

    cdef inline void join(self, int i, int front) noexcept nogil:
        if self.weight[i] and self.mark[i] != front:
            self.mark[i] = front
            self.pool[self.pool_used] = i
            self.pool_used += 1
            self.border[front] += self.weight[i]
            self.dequeue(i)

    cdef void gather(self, int pivot, int front) noexcept nogil:
        """Form the pivot's front from its neighbours and from the fronts that it was in."""
        cdef Py_ssize_t k, entry, states = self.first[pivot] + self.front_count[pivot]
        cdef int child
        self.dequeue(pivot)
        self.front_of[pivot], self.pivots[front] = front, self.weight[pivot]
        self.weight[pivot] = 0
        self.pool_start[front] = self.pool_used
        for k in range(self.first[pivot], states):
            child = self.lists[k]
            if self.parent[child] == NONE:
                self.parent[child] = front
                for entry in range(self.members[child]):
                    self.join(self.pool[self.pool_start[child] + entry], front)
        for k in range(states, self.first[pivot] + self.length[pivot]):
            self.join(self.lists[k], front)

    cdef void measure_overlaps(self, int front) noexcept nogil:
        """For each older front that meets the new one, the weight that lies outside it."""
        cdef Py_ssize_t entry, k
        cdef int i, other
        for entry in range(self.pool_start[front], self.pool_used):
            i = self.pool[entry]
            for k in range(self.first[i], self.first[i] + self.front_count[i]):
                other = self.lists[k]
                if self.seen[other] != front:
                    self.seen[other], self.outside[other] = front, self.border[other]
                self.outside[other] -= self.weight[i]

    cdef void prune(self, int i, int front) noexcept nogil:
        """Drop from the list of i all that the new front covers, and add that front."""
        cdef Py_ssize_t k, first = self.first[i], kept = first, states
        cdef cnp.int64_t beyond = 0, checksum = 0
        cdef int other
        for k in range(first, first + self.front_count[i]):
            other = self.lists[k]
            if self.parent[other] != NONE:
                continue
            if self.outside[other] == 0:
                self.parent[other] = front
                continue
            beyond += self.outside[other]
            checksum += other
            self.lists[kept] = other
            kept += 1
        states = kept
        for k in range(first + self.front_count[i], first + self.length[i]):
            other = self.lists[k]
            if self.weight[other] and self.mark[other] != front:
                beyond += self.weight[other]
                checksum += other
                self.lists[kept] = other
                kept += 1
        if kept == first:  # Its elimination now adds no fill.
            self.front_of[i] = front
            self.pivots[front] += self.weight[i]
            self.border[front] -= self.weight[i]
            self.weight[i] = 0
            return
        # There is space: the pivot, or a front that held it, has just been dropped.
        self.lists[kept] = self.lists[states]
        self.lists[states] = front
        self.front_count[i], self.length[i] = states - first + 1, kept - first + 1
        self.degree[i] = min(self.degree[i], beyond)
        self.hashed[i] = <unsigned int>checksum % <unsigned int>self.n
        self.next_in_bucket[i] = self.bucket[self.hashed[i]]
        self.bucket[self.hashed[i]] = i

    cdef inline Py_ssize_t item(self, int i, int k) noexcept nogil:
        """Item k in the list of i, with fronts numbered after the states."""
        return self.lists[self.first[i] + k] + (self.n if k < self.front_count[i] else 0)

    cdef void merge_twins(self, int i) noexcept nogil:
        """Merge into i the later states of its bucket that have the same list."""
        cdef int k, other = self.next_in_bucket[i]
        self.comparisons += 1
        for k in range(self.length[i]):
            self.compared[self.item(i, k)] = self.comparisons
        while other != NONE:
            if self.weight[other] and self.length[other] == self.length[i]:
                for k in range(self.length[i]):
                    if self.compared[self.item(other, k)] != self.comparisons:
                        break
                else:
                    self.weight[i] += self.weight[other]
                    self.weight[other], self.owner[other] = 0, i
            other = self.next_in_bucket[other]

    cdef void eliminate_next(self) noexcept nogil:
        cdef int front = self.fronts, i, twin
        cdef Py_ssize_t entry, start = self.pool_used, kept = start, degree
        while self.head[self.lowest] == NONE:
            self.lowest += 1
        self.gather(self.head[self.lowest], front)
        self.measure_overlaps(front)
        for entry in range(start, self.pool_used):
            self.prune(self.pool[entry], front)
        for entry in range(start, self.pool_used):
            i = self.pool[entry]
            if self.weight[i]:
                twin, self.bucket[self.hashed[i]] = self.bucket[self.hashed[i]], NONE
                while twin != NONE and self.next_in_bucket[twin] != NONE:
                    if self.weight[twin]:
                        self.merge_twins(twin)
                    twin = self.next_in_bucket[twin]
        self.remaining -= self.pivots[front]
        for entry in range(start, self.pool_used):
            i = self.pool[entry]
            if self.weight[i]:
                degree = min(self.degree[i] + self.border[front], self.remaining)
                self.enqueue(i, degree - self.weight[i])
                self.pool[kept] = i
                kept += 1
        self.members[front], self.pool_used = kept - start, kept
        self.flops += front_flops(self.pivots[front], self.border[front])
        self.fronts += 1

    def run(self, double budget):
        """Each state's front (-1 for hubs) and each front's parent, pivots and border size.

        None as soon as it is certain that elimination would take more than `budget` flops.
        It may then be run again, with a larger budget.
        """
        cdef Py_ssize_t i
        cdef int owner, last
        cdef double unchecked = 0
        cdef bint affordable = True
        while self.remaining and affordable:
            if self.pool_used + self.n > self.pool.shape[0]:
                self.pool = np.resize(self.pool, 2 * self.pool.shape[0])
            with nogil:
                while self.remaining and affordable:
                    self.eliminate_next()
                    last = self.fronts - 1
                    # The border is a clique, whose own elimination is still to come.
                    affordable = self.flops + front_flops(self.border[last], 0) <= budget
                    count_work(&unchecked, 200 * (1.0 + self.members[last]))
                    if self.pool_used + self.n > self.pool.shape[0]:
                        break
        if not affordable:
            return None
        for i in range(self.n):
            owner = i
            while self.front_of[owner] == NONE and self.owner[owner] != NONE:
                owner = self.owner[owner]
            self.front_of[i] = self.front_of[owner]
        return (
            np.asarray(self.front_of),
            np.asarray(self.parent[:self.fronts]),
            np.asarray(self.pivots[:self.fronts]),
            np.asarray(self.border[:self.fronts]),
        )


def merge_fronts(const int[::1] parent, int[::1] pivots, const int[::1] border, bint merge):
    """A number for each front, in postorder; a front that is cheaper inside its parent shares one.

    The arrays have one entry per front. Parents come after their children. Overwrites `pivots`.
    """
    cdef Py_ssize_t count = parent.shape[0], f
    cdef int up, roots = 0
    cdef unsigned char[::1] merged = np.zeros(count, np.uint8)
    cdef int[::1] subtree = np.ones(count, np.int32), free = np.zeros(count, np.int32)
    result = np.zeros(count, np.int32)
    cdef int[::1] number = result
    with nogil:
        for f in range(count):
            up = parent[f]
            if up == NONE:
                continue
            merged[f] = merge and front_cost(pivots[f] + pivots[up], border[up]) <= (
                front_cost(pivots[f], border[f]) + front_cost(pivots[up], border[up])
            )
            if merged[f]:
                pivots[up] += pivots[f]
            subtree[up] += subtree[f] - merged[f]
        # A subtree owns a range of numbers: its root takes the last, its children share the rest.
        for f in reversed(range(count)):
            up = parent[f]
            if up == NONE:
                free[f] = roots
                roots += subtree[f]
            else:
                free[f] = free[up]
                free[up] += subtree[f] - merged[f]
            number[f] = number[up] if merged[f] else free[f] + subtree[f] - 1
    return result

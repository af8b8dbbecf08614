"""Quick tests of the rank of nonnegative blocks, and exact factors where lines repeat."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from scipy.linalg.cython_lapack cimport dgetrf

from smc._kernels.linalg cimport (
    Matrix, Stack, Workspace, blas_int, block, copy, fill, matrix_of, new_matrix, new_stack, packed,
    part, row, stack_of, total,
)

# Lines that are proportional by construction differ by the rounding of a few products.
cdef double PROPORTIONAL = 16 * DBL_EPSILON
# The spread of pivots up to which a corner is plainly nonsingular.
cdef double REGULAR_PIVOTS = 1e9


def rank_is_plainly_above(blocks, Py_ssize_t limit):
    """Whether the first of `blocks` (K, m, m) shows a rank above limit < m, at little cost."""
    cdef Matrix a = block(stack_of(blocks), 0)
    if not 0 <= limit < min(a.rows, a.cols):
        raise ValueError("the limit must be below the size")
    cdef Workspace space = Workspace()
    cdef double* started = space.vector(a.cols)
    cdef Py_ssize_t i, j
    # Sparse blocks: rows that start in different columns are independent.
    for i in range(a.rows):
        for j in range(a.cols):
            if row(a, i)[j] != 0:
                started[j] = 1
                break
    if total(started, a.cols) > limit:
        return True
    # Dense blocks: a corner is nonsingular.
    cdef blas_int n = <blas_int>limit + 1, info
    cdef Matrix corner = space.matrix(n, n)
    cdef double least = INFINITY, largest = 0
    copy(part(a, 0, 0, n, n), corner)
    dgetrf(&n, &n, corner.data, &n, <blas_int*>started, &info)
    for i in range(n):
        least, largest = min(least, fabs(row(corner, i)[i])), max(largest, fabs(row(corner, i)[i]))
    return least * REGULAR_PIVOTS > largest


cdef class Lines:
    """The m rows or the K m columns of [C_0, C_1, ...], in groups of proportional ones.

    Line i is ratio[i] times the leader of group[i]. A zero line has the ratio 0.
    """

    cdef Workspace space
    cdef Stack blocks
    cdef bint are_rows
    cdef Py_ssize_t count, groups
    cdef Py_ssize_t* group
    cdef Py_ssize_t* leaders
    cdef double* ratio

    def __cinit__(self, blocks, bint are_rows):
        self.space, self.blocks, self.are_rows = Workspace(), stack_of(blocks), are_rows
        self.count = self.blocks.rows if are_rows else self.blocks.count * self.blocks.cols
        self.ratio = self.space.vector(self.count)
        self.group = <Py_ssize_t*>self.space.vector(self.count)
        self.leaders = <Py_ssize_t*>self.space.vector(self.blocks.rows)

    cdef Matrix line(self, Py_ssize_t i) noexcept:
        """A view of line i: (K, m) for a row, and (m, 1) for a column."""
        cdef Py_ssize_t m = self.blocks.rows
        if self.are_rows:
            return Matrix(self.blocks.data + i * m, self.blocks.count, m, m * m)
        # Division is several times as fast on 32 bits.
        cdef Py_ssize_t k = <unsigned int>i // <unsigned int>m
        return part(block(self.blocks, k), 0, i - k * m, m, 1)

    cdef void sum_lines(self) noexcept:
        """ratio = the sum of each line, which shows the zero ones faster than a search does."""
        cdef Py_ssize_t m = self.blocks.rows, i, j, k
        cdef double* rates
        cdef double* sums
        for k in range(self.blocks.count):
            for i in range(m):
                rates, sums = row(block(self.blocks, k), i), self.ratio + k * m
                if self.are_rows:
                    self.ratio[i] += total(rates, m)
                    continue
                for j in range(m):
                    sums[j] += rates[j]

    cdef bint sort(self, Py_ssize_t limit) noexcept:
        """Form the groups; false if that takes more than limit <= m."""
        cdef Py_ssize_t i, first, group
        cdef Matrix line, leader
        self.sum_lines()
        for i in range(self.count):
            if self.ratio[i] == 0:
                continue
            line = self.line(i)
            first = first_nonzero(line)
            for group in range(self.groups):
                leader = self.line(self.leaders[group])
                if leader.data[first] != 0:
                    self.group[i], self.ratio[i] = group, line.data[first] / leader.data[first]
                    if is_multiple(line, self.ratio[i], leader):
                        break
            else:
                if self.groups == limit:
                    return False
                self.group[i], self.ratio[i], self.leaders[self.groups] = self.groups, 1, i
                self.groups += 1
        return True

    cdef tuple factors(self):
        """left (m, r) and right (K, r, m), scaled so that the sum of the right[k] is stochastic."""
        cdef Py_ssize_t m = self.blocks.rows, count = self.blocks.count, rank = self.groups, i, j, k
        lefts, rights = new_matrix(m, rank), new_stack(count, rank, m)
        cdef Matrix left = matrix_of(lefts)
        cdef Stack right = stack_of(rights)
        cdef double mass
        if self.are_rows:
            fill(left, 0)
            for i in range(m):
                row(left, i)[self.group[i]] = self.ratio[i]
            for i in range(rank):
                copy(self.line(self.leaders[i]), Matrix(right.data + i * m, count, m, rank * m))
        else:
            fill(packed(right.data, count * rank, m), 0)
            for j in range(self.count):
                if self.ratio[j] != 0:
                    row(block(right, j // m), self.group[j])[j % m] = self.ratio[j]
            for j in range(rank):
                copy(self.line(self.leaders[j]), part(left, 0, j, m, 1))
        for j in range(rank):
            mass = 0
            for k in range(count):
                mass += total(row(block(right, k), j), m)
            for i in range(m):
                row(left, i)[j] *= mass
            for k in range(count):
                for i in range(m):
                    row(block(right, k), j)[i] /= mass
        return lefts, rights


cdef Py_ssize_t first_nonzero(Matrix a) noexcept:
    """Its offset from a.data; -1 if there is none."""
    cdef Py_ssize_t i, j
    for i in range(a.rows):
        for j in range(a.cols):
            if row(a, i)[j] != 0:
                return i * a.stride + j
    return -1


cdef bint is_multiple(Matrix a, double ratio, Matrix b) noexcept:
    """Whether a = ratio b, for two lines of one shape."""
    cdef Py_ssize_t i, j
    for j in range(a.cols):
        for i in range(a.rows):
            if not fabs(row(a, i)[j] - ratio * row(b, i)[j]) <= PROPORTIONAL * row(a, i)[j]:
                return False
    return True


def exact_factors(blocks, Py_ssize_t limit):
    """Nonnegative left (m, r) and right (K, r, m) with blocks[k] = left right[k], entry by entry.

    They are found if the rows, or the columns, of [C_0, C_1, ...] are multiples of 0 < r <= limit
    of them. Phase-type times give such blocks, since they restart alike however they end. Returns
    None otherwise.
    """
    cdef Lines rows = Lines(blocks, True), columns = Lines(blocks, False), best = None
    if rows.blocks.rows != rows.blocks.cols or not 0 <= limit <= rows.blocks.rows:
        raise ValueError("the blocks must be square, and no smaller than the limit")
    if rows.sort(limit):
        if rows.groups == 0:
            return None
        best, limit = rows, rows.groups - 1
    if columns.sort(limit):
        best = columns
    return None if best is None else best.factors()

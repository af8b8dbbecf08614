"""Ends unshifted cyclic reduction once its blocks have low rank.

As the levels double, the fast modes of the phases die out, and F = K A_-1 comes within rounding of
a product L V of rank r << m. Then W = F + K A_1 W^2 has the form Z V, and the U-based iteration of
low_rank.pxi finds Z in about a dozen steps of 4 m^2 r operations.

The factors have signs, so their errors are small only beside each column's largest entry. They are
therefore used only where G is stochastic and all rows of F are alike within a factor of ALIKE:
then every entry is about as large as that, and the iteration contracts quickly.

The factors are found by adaptive cross approximation (Bebendorf, 2000).
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from smc._kernels.linalg cimport (
    Matrix, Stack, Workspace, add_row_sums, add_to_diagonal, block, copy, distance, gemm,
    invert_negated, matvec, packed, part, pivoted_work, row, scale_rows, total, vecmat,
)

cdef enum:
    ALIKE = 8
    # The rank may be up to m over this. Then all thin matrices fit in one of m by m.
    TAIL_RANK_SHARE = 6

# Steps of Z below the first are rounding errors; those below the second may be.
cdef double TAIL_SETTLED = 16 * DBL_EPSILON, TAIL_NOISE = 1e-13


cdef class ThinTail:
    """The factors of F, in the reduction's spare matrix."""

    cdef Reduction reduction
    cdef Py_ssize_t m, rank
    cdef Matrix left_t, right  # L' and V, of which the first `rank` rows are in use
    cdef double* column_scale  # 1 over each column's largest share of a row
    cdef double* row_scale  # 1 over each row's sum
    cdef double* line
    cdef double* weights
    cdef double* work

    cdef int prepare(self, Reduction reduction) except -1:
        cdef Py_ssize_t m = reduction.m
        cdef Workspace space = reduction.space
        self.reduction, self.m = reduction, m
        self.column_scale, self.row_scale = space.vector(m), space.vector(m)
        self.line, self.weights = space.vector(m), space.vector(m)
        self.work = space.vector(pivoted_work(m // TAIL_RANK_SHARE))
        return 0

    cdef bint complete(self, Matrix hat, const double* low, const double* high) noexcept nogil:
        """H += A_1 K A_1 W^2, if that can be had; low and high (m,) are the ranges of F."""
        cdef Py_ssize_t m = self.m, limit = m // TAIL_RANK_SHARE, j
        for j in range(m):
            self.column_scale[j] = 1 / high[j] if high[j] else 0
            self.row_scale[j] = 1 / total(row(self.reduction.falls, j), m)
            if ALIKE * low[j] < high[j] or not self.row_scale[j] + self.column_scale[j] < 1e250:
                return False
        self.right = part(self.reduction.spare, 0, 0, limit, m)
        self.left_t = part(self.reduction.spare, limit, 0, limit, m)
        return self.factorise() and self.iterate(hat)

    cdef double row_residual(self, Py_ssize_t i, Py_ssize_t* column) noexcept nogil:
        """line = row i of F - L V. Returns its largest scaled entry, which is in `column`."""
        cdef Py_ssize_t m = self.m, j, k
        cdef double largest = 0
        for k in range(self.rank):
            self.weights[k] = -row(self.left_t, k)[i]
        copy(part(self.reduction.falls, i, 0, 1, m), packed(self.line, 1, m))
        vecmat(self.weights, part(self.right, 0, 0, self.rank, m), self.line, keep=1)
        for j in range(m):
            if fabs(self.line[j]) * self.column_scale[j] > largest:
                largest, column[0] = fabs(self.line[j]) * self.column_scale[j], j
        return largest * self.row_scale[i]

    cdef bint factorise(self) noexcept nogil:
        """Take crosses of a row and a column off F until every entry of the rest is noise."""
        cdef Py_ssize_t m = self.m, i = 0, j = 0, k, previous
        cdef double noise = 6 * sqrt(<double>m) * DBL_EPSILON, scale, largest
        cdef double* column
        self.rank = 0
        while True:
            if self.row_residual(i, &j) <= noise:
                # This row is reproduced, but others may not be.
                for i in range(m):
                    if self.row_residual(i, &j) > noise:
                        break
                else:
                    return True
            if self.rank == self.right.rows:
                return False
            # The new row of V is that of the rest, scaled to the columns' ranges.
            scale = 1 / (self.line[j] * self.column_scale[j])
            for k in range(m):
                row(self.right, self.rank)[k] = self.line[k] * scale
            # The new column of L is column j of the rest, over the pivot in V.
            column = row(self.left_t, self.rank)
            for k in range(self.rank):
                self.weights[k] = -row(self.right, k)[j]
            for k in range(m):
                column[k] = row(self.reduction.falls, k)[j]
            vecmat(self.weights, part(self.left_t, 0, 0, self.rank, m), column, keep=1)
            # Its largest entry shows the next row.
            previous, largest = i, 0
            for k in range(m):
                column[k] *= self.column_scale[j]
                if k != previous and fabs(column[k]) * self.row_scale[k] > largest:
                    largest, i = fabs(column[k]) * self.row_scale[k], k
            self.rank += 1

    cdef void set_row_sums(self, Matrix z, const double* sums) noexcept nogil:
        """Scale z (m, r) so that z V has these row sums, or ones. `weights` holds V e."""
        cdef Py_ssize_t i
        matvec(z, self.weights, self.line)
        for i in range(self.m):
            if self.line[i] != 0:
                self.line[i] = (sums[i] if sums else 1) / self.line[i]
        scale_rows(z, self.line)

    cdef bint iterate(self, Matrix hat) noexcept nogil:
        """Find Z and complete H; false, with H as it was, if a step does not halve the change."""
        cdef Py_ssize_t m = self.m, r = self.rank, height = self.right.rows, step = 0
        cdef Matrix up = self.reduction.up, right = part(self.right, 0, 0, r, m)
        # Below V, the spare matrix holds five slots of `height` rows each. L' is in the first.
        cdef Stack slots = Stack(self.left_t.data, 5, height, m)
        cdef Matrix z = packed(block(slots, 0).data, m, r)
        cdef Matrix left = packed(block(slots, 1).data, m, r)
        cdef Matrix returns = packed(block(slots, 2).data, m, r)
        cdef Matrix image = packed(block(slots, 3).data, m, r)
        cdef Stack cores = Stack(block(slots, 4).data, 3, r, r)
        cdef Matrix core = block(cores, 0), exits = block(cores, 1), power = block(cores, 2)
        cdef double change = INFINITY, previous
        transpose(part(self.left_t, 0, 0, r, m), left)
        memset(self.weights, 0, r * sizeof(double))
        add_row_sums(right, self.weights)
        gemm(right, left, exits)
        copy(left, z)
        self.set_row_sums(z, NULL)
        while change > TAIL_SETTLED:
            # T = K A_1 Z;  V Z = (I - V T)^-1 V L;  Z = L + T (V Z)
            gemm(up, z, image)
            gemm(self.reduction.inverse, image, returns)
            gemm(right, returns, core)
            add_to_diagonal(core, -1)
            if not invert_negated(core, self.work):
                return False
            gemm(core, exits, power)
            copy(left, image)
            gemm(returns, power, image, keep=1)
            self.set_row_sums(image, NULL)
            previous, change = change, distance(z, image)
            z, image, step = image, z, step + 1
            if not change < (previous / 2 if step > 2 else INFINITY):
                if change <= TAIL_NOISE:
                    break
                return False
        # H += A_1 T (V Z) V, whose row sums are known
        gemm(returns, power, image)
        gemm(up, image, z)
        self.set_row_sums(z, self.reduction.escape)
        gemm(z, right, hat, keep=1)
        return True

"""Newton's step for the sum of C_k X^k = 0, through a real Schur form of X.

With S_j the sum over k >= j of C_k X^(k - j), the step H solves

    sum over j >= 0 of S_(j + 1) H X^j = -S_0.

For X = Q T Q' and Y = H Q, the columns of Y follow one after another, or in pairs at the
2 by 2 blocks of T. For three blocks, a second Schur form makes each such system triangular
but for a narrow band, so that the step costs O(m^3). For K blocks it costs O(K m^3 + m^4).

Latouche, "Newton's iteration for non-linear equations in Markov chains", IMA J. Numer. Anal. 14
(1994).
"""

from libc.math cimport fabs
from scipy.linalg.cython_lapack cimport dgees

from smc._kernels.linalg cimport (
    Matrix, Stack, Workspace, add, add_to_diagonal, blas_int, block, copy, divide_row, dot, fill,
    gemm, invert_negated, matvec, packed, part, pivoted_work, row, stack_of,
)


cdef void transpose(Matrix a, Matrix out) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(a.rows):
        for j in range(a.cols):
            row(out, j)[i] = row(a, i)[j]


cdef bint solve_banded_below(Matrix a, Py_ssize_t band, double* x) noexcept nogil:
    """x = a^-1 x, destroying `a`, which has only `band` diagonals below the main one."""
    cdef Py_ssize_t n = a.rows, i, j, k, best
    cdef double ratio
    for k in range(n):
        best = k
        for i in range(k + 1, min(k + band + 1, n)):
            if fabs(row(a, i)[k]) > fabs(row(a, best)[k]):
                best = i
        if row(a, best)[k] == 0:
            return False
        if best != k:
            for j in range(k, n):
                row(a, k)[j], row(a, best)[j] = row(a, best)[j], row(a, k)[j]
            x[k], x[best] = x[best], x[k]
        for i in range(k + 1, min(k + band + 1, n)):
            ratio = row(a, i)[k] / row(a, k)[k]
            if ratio == 0:
                continue
            x[i] -= ratio * x[k]
            for j in range(k + 1, n):
                row(a, i)[j] -= ratio * row(a, k)[j]
    for k in reversed(range(n)):
        x[k] = (x[k] - dot(row(a, k) + k + 1, x + k + 1, n - k - 1)) / row(a, k)[k]
    return True


cdef class Newton(Map):
    """X (m, m) plus Newton's step, for blocks (K, m, m).

    Matrices named `*_t` are transposes, whose rows are the columns: form_t is T', basis_t is Q'.
    """

    cdef object owner
    cdef Workspace space
    cdef Stack blocks, partial, sums
    cdef Matrix form_t, basis_t, left_t, right_t, powers_t, spare
    cdef double* system
    cdef double* unknown
    cdef double* work
    cdef bint quadratic

    def __cinit__(self, blocks):
        self.owner, self.blocks, self.space = blocks, stack_of(blocks), Workspace()
        cdef Py_ssize_t m = self.blocks.rows, count = self.blocks.count
        cdef Workspace space = self.space
        self.rows = self.cols = m
        self.quadratic = count == 3
        self.partial = Stack(space.vector(count * m * m), count, m, m)
        self.sums = Stack(space.vector(4 * m * m), 4, m, m)
        self.form_t, self.basis_t = space.matrix(m, m), space.matrix(m, m)
        self.left_t, self.right_t = space.matrix(m, m), space.matrix(m, m)
        self.spare = space.matrix(m, m)
        # Row c holds column c of Y, Y T, Y T^2, ...
        self.powers_t = space.matrix(m, (count - 1) * m)
        self.system = space.vector((4 if self.quadratic else 8) * m * m)
        self.unknown = space.vector(2 * m)
        self.work = space.vector(pivoted_work(m) + 2 * m)

    cdef bint schur(self, Matrix a, Matrix form_t, Matrix basis_t) noexcept nogil:
        cdef blas_int m = <blas_int>a.rows, size = <blas_int>pivoted_work(m), selected, info
        transpose(a, form_t)
        dgees(
            "V", "N", NULL, &m, form_t.data, &m, &selected, self.work, self.work + m,
            basis_t.data, &m, self.work + 2 * m, &size, NULL, &info,
        )
        return info == 0

    cdef bint triangulate_left(self) noexcept nogil:
        """Multiply by (-S_1)^-1 and change basis, leaving S_1 = -I and S_2 quasi-triangular."""
        cdef Matrix residual = block(self.partial, 0), u = block(self.partial, 1)
        cdef Matrix up = block(self.partial, 2)
        # (-S_1)^-1 S_2 = P T_2 P', with P' in left_t
        if not invert_negated(u, self.work):
            return False
        gemm(u, up, self.spare)
        if not self.schur(self.spare, self.form_t, self.left_t):
            return False
        # S_2 = T_2;  S_0 = P' (-S_1)^-1 S_0;  S_1 = -I
        transpose(self.form_t, up)
        gemm(u, residual, self.spare)
        gemm(self.left_t, self.spare, residual)
        fill(u, 0)
        add_to_diagonal(u, -1)
        return True

    cdef bint solve_columns(self, Py_ssize_t first, Py_ssize_t width) noexcept nogil:
        """Find `width` columns of Y, and of each Y T^j, from the columns before them."""
        cdef Py_ssize_t m = self.rows, terms = self.partial.count - 1, n = width * m, a, b, i, j, k
        cdef Matrix diagonal = part(self.form_t, first, first, width, width)
        cdef Matrix own = part(self.powers_t, first, 0, width, terms * m)
        cdef Matrix system = packed(self.system, n, n)
        cdef Matrix right = part(self.right_t, first, 0, width, m)
        cdef double[8] store
        cdef Matrix power = packed(store, width, width), following = packed(store + 4, width, width)

        # The right side: these columns of S_0 Q + sum of S_(j + 1) Y T^j, with those of Y at zero
        fill(own, 0)
        gemm(
            part(self.form_t, first, 0, width, first),
            part(self.powers_t, 0, 0, first, (terms - 1) * m),
            part(own, 0, m, width, (terms - 1) * m),
        )
        for j in range(1, terms):
            gemm(diagonal, part(own, 0, (j - 1) * m, width, m), part(own, 0, j * m, width, m), 1)
            for a in range(width):
                matvec(block(self.partial, j + 1), row(own, a) + j * m, row(right, a), keep=1)

        # The system: block (a, b) is minus the sum of S_(j + 1) (D^j)_ba, for T's diagonal block D
        fill(packed(self.sums.data, width * n, m), 0)
        fill(power, 0)
        add_to_diagonal(power, 1)
        for j in range(terms):
            for a in range(width * width):
                if fabs(power.data[a]) > 1e-30:
                    add(block(self.partial, j + 1), block(self.sums, a), -power.data[a])
            gemm(diagonal, power, following)
            power, following = following, power

        # The two columns of a pair are interleaved, which keeps a band narrow.
        for a in range(width):
            for i in range(m):
                self.unknown[i * width + a] = row(right, a)[i]
                for b in range(width):
                    for k in range(m):
                        row(system, i * width + a)[k * width + b] = (
                            row(block(self.sums, a * width + b), i)[k]
                        )
        if self.quadratic:
            if not solve_banded_below(system, 2 * width - 1, self.unknown):
                return False
        else:
            transpose(system, packed(self.system + n * n, n, n))
            if not divide_row(self.unknown, packed(self.system + n * n, n, n), self.work):
                return False

        # These columns of Y T^j gain those of Y times D^j.
        power, following = packed(self.system, width, m), packed(self.system + n, width, m)
        transpose(packed(self.unknown, m, width), power)
        for j in range(terms):
            add(power, part(own, 0, j * m, width, m))
            gemm(diagonal, power, following)
            power, following = following, power
        return True

    cdef bint apply(self, Matrix x, Matrix out) noexcept nogil:
        cdef Py_ssize_t m = self.rows, first = 0, width
        fill_partial_sums(self.blocks, x, self.partial)
        if self.quadratic and not self.triangulate_left():
            return False
        # X = Q T Q';  right_t = (S_0 Q)'
        if not self.schur(x, self.form_t, self.basis_t):
            return False
        transpose(block(self.partial, 0), self.spare)
        gemm(self.basis_t, self.spare, self.right_t)
        while first < m:
            width = 2 if first + 1 < m and row(self.form_t, first)[first + 1] != 0 else 1
            if not self.solve_columns(first, width):
                return False
            first += width
        # X + Y Q', or X + P Y Q' for three blocks
        if self.quadratic:
            gemm(part(self.powers_t, 0, 0, m, m), self.left_t, self.right_t)
        else:
            copy(part(self.powers_t, 0, 0, m, m), self.right_t)
        transpose(self.right_t, self.spare)
        copy(x, out)
        gemm(self.spare, self.basis_t, out, keep=1)
        return True

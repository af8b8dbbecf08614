"""The residual of an approximate G, and a first-order bound on its error.

With S_j the sum over k >= j of C_k X^(k - j), and S(z) the sum of z^j S_(j + 1), the error is
the sum of T_j residual X^j, where the T_j >= 0 are the coefficients of -S(z)^-1. So if
X^j u <= rate^j w for all j, then |error| u <= -S(rate)^-1 |residual| w.

The cost is that of K - 1 products of blocks and one factorisation.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from smc._kernels.linalg cimport (
    Matrix, Stack, Workspace, add, add_row_sums, block, copy, fill, gemm, matrix_of, matvec,
    new_matrix, new_vector, packed, part, row, stack_of, total, vector_of,
)
from smc._kernels.linalg cimport factor, invert, invert_work, solve_column

# Near load 1 two solutions almost meet, and the first order is only half of the error.
cdef double SECOND_ORDER = 2
# Entries below this are too near underflow to have a relative error.
cdef double LEAST_ENTRY = 1e-290


cdef void weigh(Matrix a, const double* weights, double* out) noexcept nogil:
    """out = |a| weights. Overwrites a with |a|."""
    cdef Py_ssize_t j
    for j in range(a.rows * a.cols):
        a.data[j] = fabs(a.data[j])
    matvec(a, weights, out)


cdef double largest_share(
    const double* changes, const double* x, Py_ssize_t size, double least
) noexcept nogil:
    """The largest changes[j] / x[j], or `least` if that is more."""
    cdef Py_ssize_t j
    for j in range(size):
        if changes[j] > least * (x[j] + LEAST_ENTRY):
            least = changes[j] / (x[j] + LEAST_ENTRY)
    return least


cdef void unpack(Matrix a, const Py_ssize_t* places, Py_ssize_t count) noexcept nogil:
    """Move the first `count` rows down to their ascending places, and leave zeros behind."""
    cdef Py_ssize_t i
    for i in reversed(range(count)):
        if places[i] != i:
            copy(part(a, i, 0, 1, a.cols), part(a, places[i], 0, 1, a.cols))
            fill(part(a, i, 0, 1, a.cols), 0)


cdef class ErrorBound:
    """Bounds the error of a nonnegative X as a solution of the sum of C_k X^k = 0.

    blocks : (K, m, m), the C_k. The diagonal of C_1 is not read: the other rates imply it.
    row_defect : (m,).  x : (m, m).  stochastic : whether G is known to be.
    rate, weights : those of the formula above; the weights are (m,), or None for ones.
    outflow : (m,), minus the diagonal of C_1 where it is better known than implied, or None.

    rows : (m,), the bound, with the rounding of the residual; infinite unless X is near G.
    residual : (m, m), in absolute values.  residuals : (m,), its row sums.
    returns : (m, m), U - C_1.  losses : (m,), minus the row sums of U.
    entry_residual : the largest residual of an entry, relative to that entry.
    entry_error : that, times the factor by which the equation amplifies it.
    """

    cdef readonly object rows, residual, residuals, returns, losses
    cdef readonly double entry_residual, entry_error
    cdef object owners
    cdef Workspace space
    cdef Stack blocks
    cdef Matrix x, later, lu
    cdef bint nonsingular, stochastic
    cdef double rounding  # relative, of a sum of m terms and the few operations around it
    cdef double imbalance  # the largest relative difference of `outflow` from the implied one
    cdef double* weights
    cdef double* size  # X w
    cdef double* rises  # the row sums of all C_k with k >= 2
    cdef double* unreturned  # rises, less the row sums of `returns`
    cdef double* partial_sums  # the sum of S_k X^(k - 1) w over k >= 2, or more

    def __cinit__(self, blocks, row_defect, x, bint stochastic, double rate, weights, outflow=None):
        self.owners, self.blocks, self.x = (blocks, x, weights), stack_of(blocks), matrix_of(x)
        cdef Py_ssize_t m = self.blocks.rows, i
        if not self.x.rows == self.x.cols == self.blocks.cols == m:
            raise ValueError(f"the blocks and x must be {m} by {m}")
        self.rows, self.residuals, self.losses = new_vector(m), new_vector(m), new_vector(m)
        self.returns, self.residual, self.space = new_matrix(m, m), new_matrix(m, m), Workspace()
        self.later, self.lu = self.space.matrix(m, m), self.space.matrix(m, m)
        cdef Matrix returns = matrix_of(self.returns), residual = matrix_of(self.residual)
        cdef Matrix down = block(self.blocks, 0), u = self.lu
        cdef double* bound = vector_of(self.rows, m)
        cdef double* residuals = vector_of(self.residuals, m)
        cdef double* loss = vector_of(self.losses, m)
        cdef double* defect = vector_of(row_defect, m)
        cdef double* given = NULL if outflow is None else vector_of(outflow, m)
        self.size = self.space.vector(8 * m + min(16 * m, 512))
        self.rises, self.unreturned = self.size + m, self.size + 2 * m
        self.partial_sums = self.size + 3 * m
        cdef double* gross = self.size + 4 * m
        cdef double* spent = self.size + 5 * m
        cdef double* work = self.size + 6 * m
        cdef Py_ssize_t* rising = <Py_ssize_t*>self.space.vector(m)
        self.weights = self.space.vector(m) if weights is None else vector_of(weights, m)
        if weights is None:
            fill(packed(self.weights, 1, m), 1)
        self.stochastic, self.rounding = stochastic, (2 + sqrt(m) / 2) * DBL_EPSILON
        cdef double implied, falls
        with nogil:
            matvec(self.x, self.weights, self.size)
            self.sweep(rate, returns, u, work, rising)

            # U = C_1 + returns. `gross` is the sum of all rates, which rounding is relative to.
            copy(block(self.blocks, 1), u)
            for i in range(m):
                row(u, i)[i] = 0
                falls = total(row(down, i), m)
                gross[i] = self.rises[i] + falls + total(row(u, i), m)
                implied = gross[i] + defect[i]
                gross[i] += fabs(defect[i])
                row(u, i)[i] = -(given[i] if given else implied)
                self.imbalance = max(self.imbalance, fabs(implied + row(u, i)[i]) / gross[i])
                self.unreturned[i] = self.rises[i] - total(row(returns, i), m)
                loss[i] = defect[i] + falls + (0 if stochastic else self.unreturned[i])
                # The true row sums: with those of a stochastic X, another solution would pass.
                spent[i] = defect[i] + falls + self.unreturned[i] - (implied + row(u, i)[i])
            add(returns, u)

            # residual = C_0 + U X
            copy(down, residual)
            gemm(u, self.x, residual, keep=1)
            weigh(residual, self.weights, bound)
            add_row_sums(residual, residuals)
            for i in range(m):
                self.entry_residual = largest_share(
                    row(residual, i), row(self.x, i), m, self.entry_residual * gross[i]
                ) / gross[i]
                gross[i] *= self.size[i]
                bound[i] = SECOND_ORDER * bound[i] + self.rounding * gross[i]
                bound[i] += DBL_EPSILON * self.partial_sums[i]

            # S(rate) = U + later
            add(self.later, self.lu)
            add_row_sums(self.later, spent, -1)
            self.nonsingular = factor(self.lu, spent, work) == m
            self.amplify(bound)
            self.amplify(gross)
            self.entry_error = largest_share(gross, self.size, m, 1)
            self.entry_error *= self.entry_residual + self.rounding

    cdef void sweep(
        self, double rate, Matrix returns, Matrix summed, double* work, Py_ssize_t* rising
    ) noexcept nogil:
        """Horner's rule: returns = S_2 X, and later = S(rate) - S_1.

        Only the n phases that move up take part: `rising` lists them, and their rows are packed
        until the end. `work` holds m zeros.
        """
        cdef Py_ssize_t m = self.x.rows, n = 0, i, j, k
        cdef Matrix later = self.later
        cdef double* given
        cdef double growth = min(largest_share(self.size, self.weights, m, 0), 1), term, rises
        for k in reversed(range(2, self.blocks.count)):
            for i in range(m):
                # Kahan's summation: thousands of equal terms would all be rounded one way.
                term = total(row(block(self.blocks, k), i), m) - work[i]
                rises = self.rises[i] + term
                work[i], self.rises[i] = (rises - self.rises[i]) - term, rises
        for i in range(m):
            if self.rises[i] != 0:
                rising[n], n = i, n + 1
        fill(returns, 0)
        fill(later, 0)
        summed.rows = n
        for k in reversed(range(2, self.blocks.count)):
            # S_k = C_k + S_(k + 1) X;  later = rate (later + S_k);  returns = S_k X
            for i in range(n):
                given = row(block(self.blocks, k), rising[i])
                for j in range(m):
                    row(summed, i)[j] = given[j] + row(returns, i)[j]
            for j in range(n * m):
                later.data[j] = rate * (later.data[j] + summed.data[j])
            gemm(summed, self.x, part(returns, 0, 0, n, m))
            if rate < growth:
                matvec(summed, self.size, self.partial_sums, keep=growth)
        unpack(returns, rising, n)
        unpack(later, rising, n)
        unpack(packed(self.partial_sums, m, 1), rising, n)
        if not rate < growth:
            matvec(later, self.size, self.partial_sums)
            for i in range(m):
                self.partial_sums[i] /= rate

    cdef void amplify(self, double* sizes) noexcept nogil:
        """sizes = -S(rate)^-1 sizes, or infinity unless -S(rate) is a nonsingular M-matrix."""
        cdef Py_ssize_t i
        if self.nonsingular:
            solve_column(self.lu, sizes)
        for i in range(self.x.rows):
            if not (self.nonsingular and sizes[i] >= 0):
                sizes[i] = INFINITY

    def sharpen(self):
        """Bound the error by the U-based step, Y = (-U)^-1 C_0 - X, where that gives less.

        The rounding of Y does not grow with the speed of moves within a level. The bound is
        |Y| w - S(rate)^-1 later |Y| w. It needs a row defect that is not negative.
        """
        cdef Py_ssize_t m = self.x.rows, i
        cdef Workspace space = Workspace()
        cdef Matrix inverse = space.matrix(m, m), step = space.matrix(m, m)
        cdef Matrix returns = matrix_of(self.returns)
        cdef double* bound = vector_of(self.rows, m)
        cdef double* direct = space.vector(3 * m + invert_work(m))
        cdef double* carried = direct + m
        cdef double* loss = direct + 2 * m
        cdef double rounding = 2 * (self.rounding + self.imbalance), share = 0
        memcpy(loss, vector_of(self.losses, m), m * sizeof(double))
        with nogil:
            copy(block(self.blocks, 1), inverse)
            add(returns, inverse)
            if self.nonsingular and invert(inverse, loss, loss + m):
                copy(self.x, step)
                gemm(inverse, block(self.blocks, 0), step, keep=-1)
                weigh(step, self.weights, direct)
                for i in range(m):
                    share = largest_share(row(step, i), row(self.x, i), m, share)
                    direct[i] = SECOND_ORDER * direct[i] + rounding * self.size[i]
                    carried[i] = DBL_EPSILON * self.partial_sums[i]
                    carried[i] += self.diagonal_error(i) * self.size[i]
                matvec(self.later, direct, carried, keep=1)
                self.amplify(carried)
                for i in range(m):
                    bound[i] = min(bound[i], direct[i] + carried[i])

                matvec(self.later, self.size, carried)
                self.amplify(carried)
                share = (share + rounding) * (1 + largest_share(carried, self.size, m, 0))
                self.entry_error = min(self.entry_error, share)

    cdef double diagonal_error(self, Py_ssize_t i) noexcept nogil:
        """How far the diagonal of U that `losses` implies may be from the true one."""
        cdef double error = self.rounding * self.rises[i]
        return error + SECOND_ORDER * fabs(self.unreturned[i]) if self.stochastic else error

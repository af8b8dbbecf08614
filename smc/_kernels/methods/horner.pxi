"""Matrix polynomials by Horner's rule: K products for K blocks.

Many small blocks are taken s at a time, with s near the root of K. Then about 2 s products, half
of them tall, do the same arithmetic several times as fast (after Paterson and Stockmeyer, 1973).
Once the powers of a stochastic X have reached their limit, all further blocks count as their sum.
The lighter those blocks are, and the more error the caller allows, the sooner that is.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from smc._kernels.linalg cimport (
    Matrix, Stack, Workspace, add, block, copy, fill, gemm, matrix_of, new_matrix, new_stack,
    packed, part, row, stack_of, total,
)

cdef enum:
    # Groups pay up to this size of block, and from this many blocks on.
    GROUPED_SIZE = 24
    GROUPED_COUNT = 24
    # Blocks with no more rows than this leave most of a product's registers idle. They go in fours.
    FLAT_ROWS = 6
    FLAT_GROUP = 4
    # BLAS is slow on rows that end with part of a vector register. So the point is padded with
    # zero columns, for blocks up to this size, if there are this many.
    PADDED_SIZE = 64
    PADDED_COUNT = 4

cdef extern from *:
    """
    #if defined(__GNUC__) && defined(__x86_64__) && defined(__linux__)
    #define DOUBLES_IN_A_REGISTER (__builtin_cpu_supports("avx512f") ? 8 : 4)
    #else
    #define DOUBLES_IN_A_REGISTER 4
    #endif
    """
    const int DOUBLES_IN_A_REGISTER

cdef Py_ssize_t REGISTER = DOUBLES_IN_A_REGISTER
# Powers that differ by less, entry by entry, have reached their limit.
cdef double SAME_POWER = 16 * DBL_EPSILON
cdef Matrix NO_LIFT = Matrix(NULL, 0, 0, 0)


cdef void fill_partial_sums(Stack blocks, Matrix x, Stack out) noexcept nogil:
    cdef Py_ssize_t k
    # S_k = C_k + S_(k + 1) X
    for k in reversed(range(blocks.count)):
        copy(block(blocks, k), block(out, k))
        if k + 1 < blocks.count:
            gemm(block(out, k + 1), x, block(out, k), keep=1)


cdef int require_fit(Py_ssize_t size, Matrix x) except -1:
    if not size == x.rows == x.cols:
        raise ValueError(f"the argument of the polynomial must be {size} by {size}")
    return 0


def partial_sums(blocks, x, bint on_left=False):
    """All partial sums (K, n, m): entry k is the sum over i >= k of blocks[i] x^(i - k).

    `blocks` is (K, n, m) and x is (m, m). With `on_left`, x is (n, n) and multiplies from the left.
    """
    cdef Stack given = stack_of(blocks)
    cdef Matrix point = matrix_of(x)
    require_fit(given.rows if on_left else given.cols, point)
    result = new_stack(given.count, given.rows, given.cols)
    cdef Stack out = stack_of(result)
    cdef Py_ssize_t k
    with nogil:
        if not on_left:
            fill_partial_sums(given, point, out)
        else:
            for k in reversed(range(given.count)):
                copy(block(given, k), block(out, k))
                if k + 1 < given.count:
                    gemm(point, block(out, k + 1), block(out, k), keep=1)
    return result


cdef Matrix zeros(Workspace space, Py_ssize_t rows, Py_ssize_t cols) except *:
    return packed(space.vector(rows * cols), rows, cols)


cdef bint is_zero(Matrix a) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(a.rows * a.cols):
        if a.data[j] != 0:
            return False
    return True


cdef bint is_limit(Matrix power, Matrix x, double tol) noexcept nogil:
    """Whether all rows of a power of x (m, m) are one row g, and g x = g."""
    cdef Py_ssize_t m = x.rows, i, j
    cdef double* g = row(power, 0)
    cdef double image
    for j in range(m):
        image = 0
        for i in range(m):
            if not fabs(row(power, i)[j] - g[j]) <= tol * g[j]:
                return False
            image += g[i] * row(x, i)[j]
        if not fabs(image - g[j]) <= tol * g[j]:
            return False
    return True


cdef class Horner:
    """Evaluates the polynomial of `blocks` (K, n, m) at many points of (size, size).

    `size` is m, unless a lift of (m, size) is given. A run of zero blocks is crossed by squaring.
    """

    def __cinit__(self, blocks, Py_ssize_t size):
        self.owner, self.blocks, self.space = blocks, stack_of(blocks), Workspace()
        cdef Py_ssize_t count = self.blocks.count, rows = self.blocks.rows, k, width
        cdef Py_ssize_t nonzero = 0, gap = 1, longest = 1, squarings = 0
        self.present = bytearray(count + 1)
        for k in range(count):
            self.present[k] = not is_zero(block(self.blocks, k))
            nonzero += self.present[k]
            longest = max(longest, gap)
            gap = 1 if self.present[k] else gap + 1
        while 2 << squarings <= longest:
            squarings += 1
        # squares[j] is x^(2^(j + 1))
        self.squares = Stack(self.space.vector(squarings * size * size), squarings, size, size)
        width = size
        if size <= PADDED_SIZE and nonzero >= (PADDED_COUNT if size > 4 else GROUPED_COUNT):
            width = (size + REGISTER - 1) // REGISTER * REGISTER
        if width > size:
            self.point = zeros(self.space, size, width)
            self.partial = zeros(self.space, rows, width)
        self.spare = zeros(self.space, rows, width)

        if size != self.blocks.cols or rows == 0 or nonzero < max(GROUPED_COUNT, count // 4):
            return
        if size <= GROUPED_SIZE and nonzero * rows >= 3 * size * size:
            self.group = 1
            while 2 * self.group * self.group < count:
                self.group *= 2
            self.sum_tails()
        elif size <= PADDED_SIZE and rows <= FLAT_ROWS and nonzero * rows >= 2 * size:
            self.group = FLAT_GROUP
            self.spare_sums = zeros(self.space, self.group * rows, width)
        else:
            return
        self.powers = Stack(self.space.vector(4 * size * width), 4, size, width)
        self.sums = zeros(self.space, self.group * rows, width)

    cdef int sum_tails(self) except -1:
        """Find `tails` and `tail_shares`."""
        cdef Py_ssize_t n = self.blocks.rows, m = self.blocks.cols, s = self.group, g, i, k
        cdef Py_ssize_t groups = (self.blocks.count + s - 1) // s
        cdef double mass
        self.tails = Stack(self.space.vector(groups * n * m), groups, n, m)
        self.tail_shares = self.space.vector(groups)
        for g in reversed(range(groups)):
            if g + 1 < groups:
                copy(block(self.tails, g + 1), block(self.tails, g))
            for k in reversed(range(g * s, min((g + 1) * s, self.blocks.count))):
                add(block(self.blocks, k), block(self.tails, g))
        for i in range(n):
            mass = total(row(block(self.tails, 0), i), m)
            for g in range(groups if mass > 0 else 0):
                self.tail_shares[g] = max(
                    self.tail_shares[g], total(row(block(self.tails, g), i), m) / mass
                )
        return 0

    cdef Matrix stride(self, Matrix point) noexcept nogil:
        """X^s, by squaring."""
        cdef Py_ssize_t m = point.rows, squarings = 0
        cdef Matrix power = point, square
        while 1 << squarings < self.group:
            square = block(self.powers, squarings % 2)
            gemm(part(power, 0, 0, m, m), power, square)
            power, squarings = square, squarings + 1
        return power

    cdef void sum_by_powers(self, Matrix point) noexcept nogil:
        """The T_j, with each group of blocks multiplied where it lies by its power of X^s."""
        cdef Py_ssize_t s = self.group, n = self.blocks.rows, m = point.rows, g, height
        cdef Matrix stride = self.stride(point), power = point, following
        cdef double tol
        for g in range(self.tails.count):
            tol = min(self.slack / self.tail_shares[g], 1) if self.slack else 0
            if g > 0 and is_limit(power, point, max(tol, SAME_POWER)):
                gemm(block(self.tails, g), power, part(self.sums, 0, 0, n, point.cols), keep=1)
                return
            height = min(s, self.blocks.count - g * s) * n
            gemm(
                packed(block(self.blocks, g * s).data, height, m), power,
                part(self.sums, 0, 0, height, point.cols), keep=1 if g else 0,
            )
            following = block(self.powers, 2 + g % 2)
            gemm(part(power, 0, 0, m, m), stride, following)
            power = following

    cdef void sum_by_horner(self, Matrix point) noexcept nogil:
        """The T_j by Horner's rule in X^s, for flat blocks: powers would cost more than they."""
        cdef Py_ssize_t s = self.group, n = self.blocks.rows, m = point.rows, g, height
        cdef Matrix stride = self.stride(point)
        fill(self.sums, 0)
        for g in reversed(range((self.blocks.count + s - 1) // s)):
            height = min(s, self.blocks.count - g * s) * n
            add(packed(block(self.blocks, g * s).data, height, m), part(self.sums, 0, 0, height, m))
            gemm(part(self.sums, 0, 0, s * n, m), stride if g else point, self.spare_sums)
            self.sums, self.spare_sums = self.spare_sums, self.sums

    cdef void evaluate_by_groups(self, Matrix point, Matrix out) noexcept nogil:
        cdef Py_ssize_t n = self.blocks.rows, m = point.rows, j
        # T_j = sum over g of C_(g s + j) X^(g s + 1), for all j < s, one above the other in `sums`
        if self.spare_sums.data:
            self.sum_by_horner(point)
        else:
            self.sum_by_powers(point)
        # T_0 + (T_1 + (T_2 + ...) X) X
        for j in reversed(range(1, self.group)):
            gemm(
                part(self.sums, j * n, 0, n, m), point,
                part(self.sums, (j - 1) * n, 0, n, point.cols), keep=1,
            )
        copy(part(self.sums, 0, 0, n, m), out)

    cdef void evaluate(self, Matrix x, Matrix lift, Matrix out) noexcept nogil:
        cdef Py_ssize_t n = out.rows, size = x.rows, j, k = self.blocks.count - 1, gap
        cdef Matrix point = x, partial = out, other = self.spare, power = x
        if self.point.data:
            point, partial = self.point, self.partial
            copy(x, part(point, 0, 0, size, size))
        if self.group and lift.data == NULL:
            self.evaluate_by_groups(point, out)
            return
        for j in range(self.squares.count):
            gemm(power, power, block(self.squares, j))
            power = block(self.squares, j)
        fill(partial, 0)
        # P = (P + C_k lift) X^gap, where the next nonzero block is `gap` before block k
        while k >= 0:
            if lift.data == NULL:
                add(block(self.blocks, k), part(partial, 0, 0, n, size))
            else:
                gemm(block(self.blocks, k), lift, part(partial, 0, 0, n, size), keep=1)
            gap = 1
            while k - gap >= 0 and not self.present[k - gap]:
                gap += 1
            k -= gap
            for j in range(self.squares.count + 1):
                if gap >> j & 1:
                    power = point if j == 0 else block(self.squares, j - 1)
                    gemm(part(partial, 0, 0, n, size), power, part(other, 0, 0, n, power.cols))
                    partial, other = other, partial
        if partial.data != out.data:
            copy(part(partial, 0, 0, n, size), out)


def horner_value(blocks, x):
    """The sum (n, m) of blocks[k] x^k, for blocks (K, n, m) and x (m, m)."""
    cdef Stack given = stack_of(blocks)
    cdef Matrix point = matrix_of(x)
    require_fit(given.cols, point)
    cdef Horner higher = Horner(blocks[1:], point.rows)
    result = new_matrix(given.rows, given.cols)
    cdef Matrix out = matrix_of(result)
    with nogil:
        higher.evaluate(point, NO_LIFT, out)
        add(block(given, 0), out)
    return result


def left_horner_value(blocks, x):
    """The sum (n, m) of x^k blocks[k], for blocks (K, n, m) and x (n, n)."""
    cdef Stack given = stack_of(blocks)
    cdef Matrix point = matrix_of(x)
    require_fit(given.rows, point)
    cdef Workspace space = Workspace()
    result = new_matrix(given.rows, given.cols)
    cdef Matrix partial = space.matrix(given.rows, given.cols), other = matrix_of(result)
    cdef Py_ssize_t k
    with nogil:
        if given.count % 2 == 0:
            partial, other = other, partial
        fill(partial, 0)
        # P = C_k + X P, in two matrices by turns, of which the result comes last
        for k in reversed(range(given.count)):
            copy(block(given, k), other)
            gemm(point, partial, other, keep=1)
            partial, other = other, partial
    return result

"""Matrix polynomials by Horner's rule."""

from smc._kernels.linalg cimport (
    Matrix, Stack, Workspace, add, block, copy, fill, gemm, matrix_of, new_matrix, new_stack,
    norm, stack_of,
)


cdef void fill_stars(Stack blocks, Matrix x, Stack out) noexcept nogil:
    cdef Py_ssize_t k
    for k in reversed(range(blocks.count)):
        copy(block(blocks, k), block(out, k))
        if k + 1 < blocks.count:
            gemm(block(out, k + 1), x, block(out, k), keep=1)


cdef int require_fit(Py_ssize_t size, Matrix x) except -1:
    if not size == x.rows == x.cols:
        raise ValueError(f"the argument of the polynomial must be {size} by {size}")
    return 0


def stars(blocks, x, bint on_left=False):
    """All partial sums: entry k is the sum over i >= k of blocks[i] x^(i - k).

    With `on_left`, the powers of x multiply from the left.
    """
    cdef Stack given = stack_of(blocks)
    cdef Matrix point = matrix_of(x)
    require_fit(given.rows if on_left else given.cols, point)
    result = new_stack(given.count, given.rows, given.cols)
    cdef Stack out = stack_of(result)
    cdef Py_ssize_t k
    with nogil:
        if not on_left:
            fill_stars(given, point, out)
        else:
            for k in reversed(range(given.count)):
                copy(block(given, k), block(out, k))
                if k + 1 < given.count:
                    gemm(point, block(out, k + 1), block(out, k), keep=1)
    return result


cdef class Horner:
    """Evaluates one polynomial at many `size` by `size` points.

    A run of zero blocks is crossed by repeated squaring.
    """

    def __cinit__(self, blocks, Py_ssize_t size):
        cdef Py_ssize_t k, gap = 1, longest = 1, count = 1
        self.owner, self.blocks, self.space = blocks, stack_of(blocks), Workspace()
        self.present = bytearray(self.blocks.count + 1)
        for k in range(self.blocks.count):
            self.present[k] = norm(block(self.blocks, k)) != 0
            longest = max(longest, gap)
            gap = 1 if self.present[k] else gap + 1
        while 1 << count <= longest:
            count += 1
        # squares[j] is x^(2^(j + 1))
        self.squares = Stack(self.space.vector((count - 1) * size * size), count - 1, size, size)
        self.spare = self.space.matrix(self.blocks.rows, size)

    cdef void evaluate(self, Matrix x, Matrix lift, Matrix out) noexcept nogil:
        cdef Matrix partial = out, other = self.spare, power = x
        cdef Py_ssize_t j, k = self.blocks.count - 1, gap
        for j in range(self.squares.count):
            gemm(power, power, block(self.squares, j))
            power = block(self.squares, j)
        fill(partial, 0)
        while k >= 0:
            if lift.data == NULL:
                add(block(self.blocks, k), partial)
            else:
                gemm(block(self.blocks, k), lift, partial, keep=1)
            gap = 1
            while k - gap >= 0 and not self.present[k - gap]:
                gap += 1
            k -= gap
            for j in range(self.squares.count + 1):
                if gap >> j & 1:
                    gemm(partial, x if j == 0 else block(self.squares, j - 1), other)
                    partial, other = other, partial
        if partial.data != out.data:
            copy(partial, out)


def horner_value(blocks, x):
    """The sum of blocks[k] x^k."""
    cdef Stack given = stack_of(blocks)
    cdef Matrix point = matrix_of(x)
    require_fit(given.cols, point)
    cdef Horner higher = Horner(blocks[1:], point.rows)
    result = new_matrix(given.rows, given.cols)
    cdef Matrix out = matrix_of(result)
    with nogil:
        higher.evaluate(point, Matrix(NULL, 0, 0, 0), out)
        add(block(given, 0), out)
    return result

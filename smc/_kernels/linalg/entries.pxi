"""Operations entry by entry: sums, norms and scalings. Their matrices are of one shape."""

from libc.math cimport INFINITY, exp, fabs, pow
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport daxpy, ddot

cdef enum:
    # Shorter vectors are quicker in a loop than through a BLAS call.
    SHORT = 32
    POWERS = 64


cdef inline Matrix as_one_row(Matrix a) noexcept nogil:
    """The same entries in one long row if they are contiguous, which makes a loop faster."""
    return packed(a.data, 1, a.rows * a.cols) if a.stride == a.cols else a


cdef void fill(Matrix a, double value) noexcept nogil:
    cdef Py_ssize_t i, j
    a = as_one_row(a)
    for i in range(a.rows):
        for j in range(a.cols):
            row(a, i)[j] = value


cdef void copy(Matrix a, Matrix out) noexcept nogil:
    cdef Py_ssize_t i
    # Longer rows go one by one: on some processors one long memcpy takes three times as long.
    if a.stride == a.cols == out.stride < SHORT:
        memcpy(out.data, a.data, a.rows * a.cols * sizeof(double))
        return
    for i in range(a.rows):
        memcpy(row(out, i), row(a, i), a.cols * sizeof(double))


cdef void add(Matrix a, Matrix out, double scale=1) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef blas_int size = <blas_int>(a.rows * a.cols), one = 1
    if a.stride == a.cols == out.stride and SHORT < size == a.rows * a.cols:
        daxpy(&size, &scale, a.data, &one, out.data, &one)
        return
    for i in range(a.rows):
        for j in range(a.cols):
            row(out, i)[j] += scale * row(a, i)[j]


cdef void add_to_diagonal(Matrix a, double value) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(a.rows):
        row(a, i)[i] += value


cdef void scale_rows(Matrix a, const double* factors) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(a.rows):
        for j in range(a.cols):
            row(a, i)[j] *= factors[i]


cdef void flush_tiny(Matrix a, double floor) noexcept nogil:
    """Zero the entries below `floor`: subnormal products are a hundred times slower."""
    cdef Py_ssize_t i, j
    cdef double* x
    if floor == 0:
        return
    a = as_one_row(a)
    for i in range(a.rows):
        x = row(a, i)
        for j in range(a.cols):
            x[j] = 0 if fabs(x[j]) < floor else x[j]


cdef double total(const double* x, Py_ssize_t size) noexcept nogil:
    # Four chains of additions: a portable build may not reorder a single one.
    cdef double a = 0, b = 0, c = 0, d = 0
    cdef Py_ssize_t j, whole = size - size % 4
    for j in range(0, whole, 4):
        a += x[j]
        b += x[j + 1]
        c += x[j + 2]
        d += x[j + 3]
    for j in range(whole, size):
        a += x[j]
    return (a + b) + (c + d)


cdef double dot(const double* x, const double* y, Py_ssize_t size) noexcept nogil:
    cdef blas_int n = <blas_int>size, one = 1
    cdef double result = 0
    cdef Py_ssize_t j
    if size > SHORT:
        return ddot(&n, <double*>x, &one, <double*>y, &one)
    for j in range(size):
        result += x[j] * y[j]
    return result


cdef void add_row_sums(Matrix a, double* out, double scale=1) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(a.rows):
        out[i] += scale * total(row(a, i), a.cols)


cdef double norm(Matrix a) noexcept nogil:
    """The largest absolute row sum; NaN if any entry is."""
    cdef Py_ssize_t i, j
    cdef double largest = 0, even, odd
    cdef double* x
    for i in range(a.rows):
        x = row(a, i)
        even, odd = (fabs(x[a.cols - 1]) if a.cols % 2 else 0), 0
        for j in range(0, a.cols - 1, 2):
            even += fabs(x[j])
            odd += fabs(x[j + 1])
        if even + odd != even + odd:
            return even + odd
        largest = max(largest, even + odd)
    return largest


cdef double distance(Matrix a, Matrix b) noexcept nogil:
    """norm(a - b)."""
    cdef Py_ssize_t i, j
    cdef double largest = 0, size
    for i in range(a.rows):
        size = 0
        for j in range(a.cols):
            size += fabs(row(a, i)[j] - row(b, i)[j])
        if size != size:
            return size
        largest = max(largest, size)
    return largest


cdef void polynomial(Stack blocks, double z, Matrix out) noexcept nogil:
    """out = sum of z^k blocks[k], for z >= 0."""
    cdef Py_ssize_t size = out.rows * out.cols, i, j, k = 0, count
    cdef double power = 1, root
    cdef double[POWERS] powers
    fill(out, 0)
    # One product takes a batch of blocks, while their powers are in range.
    while k < blocks.count and out.stride == out.cols and 1e-290 <= power < 1e290:
        count = 0
        while count < min(POWERS, blocks.count - k) and 1e-290 <= power < 1e290:
            powers[count], power, count = power, power * z, count + 1
        vecmat(powers, packed(block(blocks, k).data, count, size), out.data, keep=1)
        k += count
    # A power may overflow where its product with a tiny block does not.
    while k < blocks.count and power >= 1e-290:
        root = pow(z, 0.5 * k)
        for i in range(out.rows):
            for j in range(out.cols):
                row(out, i)[j] += root * row(block(blocks, k), i)[j] * root
        k += 1


def evaluate(blocks, double z):
    """The sum of z^k blocks[k], for blocks (K, rows, cols) and z >= 0."""
    cdef Stack stack = stack_of(blocks)
    result = new_matrix(stack.rows, stack.cols)
    cdef Matrix out = matrix_of(result)
    with nogil:
        polynomial(stack, z, out)
    return result


def rescaled(blocks, ratios, double log_z=0, bint transpose=False):
    """z^(k - 1) blocks[k], or its transpose, times `ratios` entry by entry.

    `blocks` is (K, m, m) and `ratios` is (m, m). This is the one pass that makes a dual.
    """
    cdef Stack stack = stack_of(blocks)
    cdef Matrix factors = matrix_of(ratios)
    cdef Py_ssize_t m = stack.rows, i, j, k
    if not m == stack.cols == factors.rows == factors.cols:
        raise ValueError(f"the blocks and the ratios must be {m} by {m}")
    result = new_stack(stack.count, m, m)
    cdef Stack out = stack_of(result)
    cdef double* source
    cdef double* target
    cdef double root
    with nogil:
        for k in range(stack.count):
            source, target = block(stack, k).data, block(out, k).data
            if transpose:
                for i in range(m):
                    for j in range(m):
                        target[i * m + j] = source[j * m + i]
                source = target
            # The power may overflow where its product with a tiny block does not.
            root = exp(log_z / 2 * (k - 1))
            for j in range(m * m):
                target[j] = source[j] * root * (root * factors.data[j])
    return result


def row_sums(blocks):
    """The row sums (K, n) of blocks (K, n, m)."""
    cdef Stack stack = stack_of(blocks)
    result = new_matrix(stack.count, stack.rows)
    cdef double* sums = matrix_of(result).data
    cdef Py_ssize_t i
    with nogil:
        for i in range(stack.count * stack.rows):
            sums[i] = total(stack.data + i * stack.cols, stack.cols)
    return result


def largest_ratio(numerators, denominators=None):
    """The largest entry of a nonnegative vector, or of its ratio to another; NaN counts as inf."""
    cdef Py_ssize_t size = len(numerators), i
    cdef double* top = vector_of(numerators, size)
    cdef double* bottom = NULL if denominators is None else vector_of(denominators, size)
    cdef double largest = 0, ratio
    for i in range(size):
        ratio = top[i] / bottom[i] if bottom else top[i]
        largest = max(largest, ratio if ratio >= 0 else INFINITY)
    return largest

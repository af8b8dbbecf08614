"""Dense linear algebra on row-major views.

BLAS is column-major, so it sees each view as its transpose and gets the operands swapped.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, NAN, fabs, pow
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport daxpy, ddot, dgemm, dgemv, dtrsm
from scipy.linalg.cython_lapack cimport dgetrf, dgetri, dgetrs

cnp.import_array()

cdef extern from *:
    """
    #ifdef __SANITIZE_ADDRESS__
    #define SANITIZED 1
    #else
    #define SANITIZED 0
    #endif
    """
    const bint SANITIZED

cdef enum:
    # Larger triangles are halved, which moves their work from dtrsm into the faster dgemm.
    TRIANGLE_LEAF = 32
    # Shorter vectors are quicker in a loop than through a BLAS call.
    SHORT = 32
    LAPACK_PANEL = 64


cdef int require_layout(cnp.ndarray array, int ndim) except -1:
    if (
        array is None
        or cnp.PyArray_TYPE(array) != cnp.NPY_DOUBLE
        or cnp.PyArray_NDIM(array) != ndim
        or not cnp.PyArray_ISCARRAY_RO(array)
    ):
        raise TypeError(f"a kernel needs a C-contiguous float64 array with {ndim} axes")
    return 0


cdef double* vector_of(cnp.ndarray array, Py_ssize_t size) except NULL:
    require_layout(array, 1)
    if cnp.PyArray_DIM(array, 0) != size:
        raise ValueError(f"a kernel needs a vector of length {size}")
    return <double*>cnp.PyArray_DATA(array)


cdef Matrix matrix_of(cnp.ndarray array) except *:
    require_layout(array, 2)
    cdef cnp.npy_intp* shape = cnp.PyArray_DIMS(array)
    return packed(<double*>cnp.PyArray_DATA(array), shape[0], shape[1])


cdef Stack stack_of(cnp.ndarray array) except *:
    require_layout(array, 3)
    cdef cnp.npy_intp* shape = cnp.PyArray_DIMS(array)
    return Stack(<double*>cnp.PyArray_DATA(array), shape[0], shape[1], shape[2])


cdef cnp.ndarray new_matrix(Py_ssize_t rows, Py_ssize_t cols):
    cdef cnp.npy_intp[2] shape = [rows, cols]
    return cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, False)


cdef cnp.ndarray new_stack(Py_ssize_t count, Py_ssize_t rows, Py_ssize_t cols):
    cdef cnp.npy_intp[3] shape = [count, rows, cols]
    return cnp.PyArray_EMPTY(3, shape, cnp.NPY_DOUBLE, False)


cdef cnp.ndarray new_vector(Py_ssize_t size):
    cdef cnp.npy_intp length = size
    return cnp.PyArray_ZEROS(1, &length, cnp.NPY_DOUBLE, False)


cdef class Workspace:
    """Owns a kernel's scratch memory. Vectors start as zeros, matrices unset."""

    def __cinit__(self):
        self.arrays = []

    cdef double* take(self, Py_ssize_t size) noexcept:
        """Zeros from the object's own store, which spares small problems many allocations."""
        if SANITIZED or size > <Py_ssize_t>(sizeof(self.store) // sizeof(double)) - self.used:
            return NULL
        self.used += size
        return &self.store[0] + self.used - size

    cdef double* vector(self, Py_ssize_t size) except NULL:
        cdef double* data = self.take(size)
        if data:
            return data
        array = new_vector(size)
        self.arrays.append(array)
        return <double*>cnp.PyArray_DATA(array)

    cdef Matrix matrix(self, Py_ssize_t rows, Py_ssize_t cols) except *:
        cdef double* data = self.take(rows * cols)
        if data:
            return packed(data, rows, cols)
        array = new_matrix(rows, cols)
        self.arrays.append(array)
        return packed(<double*>cnp.PyArray_DATA(array), rows, cols)


cdef inline blas_int leading(Matrix a) noexcept nogil:
    return <blas_int>max(a.stride, 1)


cdef void fill(Matrix a, double value) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(a.rows):
        for j in range(a.cols):
            row(a, i)[j] = value


cdef void copy(Matrix a, Matrix out) noexcept nogil:
    cdef Py_ssize_t i
    if a.stride == a.cols == out.stride:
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
    for i in range(a.rows if floor else 0):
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
    cdef Py_ssize_t i, j, k
    cdef double power = 1, root
    fill(out, 0)
    for k in range(blocks.count):
        if power < 1e290:
            add(block(blocks, k), out, power)
        else:
            # The power may overflow where its product with a tiny block does not.
            root = pow(z, 0.5 * k)
            for i in range(out.rows):
                for j in range(out.cols):
                    row(out, i)[j] += root * row(block(blocks, k), i)[j] * root
        power *= z
        if power < 1e-290:
            return


cdef void gemm(Matrix a, Matrix b, Matrix out, double keep=0, double scale=1) noexcept nogil:
    cdef blas_int m = <blas_int>out.cols, n = <blas_int>out.rows, k = <blas_int>a.cols
    cdef blas_int lda = leading(a), ldb = leading(b), ldc = leading(out)
    if m and n:
        dgemm("N", "N", &m, &n, &k, &scale, b.data, &ldb, a.data, &lda, &keep, out.data, &ldc)


cdef inline void gemv(
    char* transpose, Matrix a, const double* x, double* out, double keep
) noexcept nogil:
    cdef blas_int m = <blas_int>a.cols, n = <blas_int>a.rows, lda = leading(a), one = 1
    cdef double scale = 1
    dgemv(transpose, &m, &n, &scale, a.data, &lda, <double*>x, &one, &keep, out, &one)


cdef void matvec(Matrix a, const double* x, double* out, double keep=0) noexcept nogil:
    cdef Py_ssize_t i
    if a.rows * a.cols > SHORT:
        gemv("T", a, x, out, keep)
        return
    for i in range(a.rows):
        out[i] = dot(row(a, i), x, a.cols) + (keep * out[i] if keep else 0)


cdef void vecmat(const double* x, Matrix a, double* out, double keep=0) noexcept nogil:
    cdef Py_ssize_t i, j
    if a.rows * a.cols > SHORT:
        gemv("N", a, x, out, keep)
        return
    for j in range(a.cols):
        out[j] = keep * out[j] if keep else 0
        for i in range(a.rows):
            out[j] += x[i] * row(a, i)[j]


cdef inline void trsm(char* side, char* half, char* unit, Matrix lu, Matrix b) noexcept nogil:
    cdef blas_int m = <blas_int>b.cols, n = <blas_int>b.rows, lda = leading(lu), ldb = leading(b)
    cdef double one = 1
    if m and n:
        dtrsm(side, half, "N", unit, &m, &n, &one, lu.data, &lda, b.data, &ldb)


cdef void divide_by_lower(Matrix lu, Matrix b) noexcept nogil:
    cdef Py_ssize_t n = lu.rows, h = n // 16 * 8
    if n <= TRIANGLE_LEAF:
        trsm("R", "U", "N", lu, b)
        return
    cdef Matrix top = part(b, 0, 0, h, b.cols), bottom = part(b, h, 0, n - h, b.cols)
    divide_by_lower(part(lu, 0, 0, h, h), top)
    gemm(part(lu, h, 0, n - h, h), top, bottom, keep=1, scale=-1)
    divide_by_lower(part(lu, h, h, n - h, n - h), bottom)


cdef void divide_by_unit_upper(Matrix b, Matrix lu) noexcept nogil:
    cdef Py_ssize_t n = lu.rows, h = n // 16 * 8
    if n <= TRIANGLE_LEAF:
        trsm("L", "L", "U", lu, b)
        return
    cdef Matrix left = part(b, 0, 0, b.rows, h), right = part(b, 0, h, b.rows, n - h)
    divide_by_unit_upper(left, part(lu, 0, 0, h, h))
    gemm(left, part(lu, 0, h, h, n - h), right, keep=1, scale=-1)
    divide_by_unit_upper(right, part(lu, h, h, n - h, n - h))


cdef Py_ssize_t pivoted_work(Py_ssize_t n) noexcept nogil:
    return n * (LAPACK_PANEL + 1)


cdef bint invert_negated(Matrix a, double* work) noexcept nogil:
    cdef blas_int n = <blas_int>a.rows, lda = leading(a), size = n * LAPACK_PANEL, info
    cdef blas_int* pivots = <blas_int*>work
    cdef Py_ssize_t i, j
    for i in range(n):
        for j in range(n):
            row(a, i)[j] = -row(a, i)[j]
    dgetrf(&n, &n, a.data, &lda, pivots, &info)
    if info == 0:
        dgetri(&n, a.data, &lda, pivots, work + n, &size, &info)
    return info == 0


cdef bint divide_row(double* x, Matrix a, double* work) noexcept nogil:
    cdef blas_int n = <blas_int>a.rows, lda = leading(a), one = 1, info
    dgetrf(&n, &n, a.data, &lda, <blas_int*>work, &info)
    if info == 0:
        dgetrs("N", &n, &one, a.data, &lda, <blas_int*>work, x, &n, &info)
    return info == 0


def matmul(a, b):
    """The matrix product on SciPy's BLAS, whose threads compete with those of NumPy's."""
    a, b = (cnp.PyArray_FROM_OTF(x, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY) for x in (a, b))
    cdef Matrix left = matrix_of(a), right = matrix_of(b)
    if left.cols != right.rows:
        raise ValueError(f"cannot multiply shapes {a.shape} and {b.shape}")
    result = new_matrix(left.rows, right.cols)
    cdef Matrix out = matrix_of(result)
    with nogil:
        gemm(left, right, out)
    return result


def evaluate(blocks, double z):
    """The sum of z^k blocks[k], for z >= 0."""
    cdef Stack stack = stack_of(blocks)
    result = new_matrix(stack.rows, stack.cols)
    cdef Matrix out = matrix_of(result)
    with nogil:
        polynomial(stack, z, out)
    return result


def divide_negated(a, b):
    """(-a)^-1 b, with pivoting; NaN if `a` is singular."""
    cdef Matrix given = matrix_of(a), right = matrix_of(b)
    if not given.rows == given.cols == right.rows:
        raise ValueError(f"cannot divide shape {b.shape} by {a.shape}")
    cdef Workspace space = Workspace()
    cdef Matrix inverse = space.matrix(given.rows, given.rows)
    cdef double* work = space.vector(pivoted_work(given.rows))
    result = new_matrix(right.rows, right.cols)
    cdef Matrix out = matrix_of(result)
    with nogil:
        copy(given, inverse)
        if invert_negated(inverse, work):
            gemm(inverse, right, out)
        else:
            fill(out, NAN)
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

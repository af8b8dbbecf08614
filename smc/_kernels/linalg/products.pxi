"""Matrix products. Those that BLAS is slow at, the tiny and the sparse, are done here.

BLAS is column-major, so it sees each view as its transpose and gets the operands swapped.
"""

cimport numpy as cnp
from libc.math cimport NAN
from scipy.linalg.cython_blas cimport daxpy, dgemm, dgemv

cdef enum:
    # Up to this shape, the call to BLAS takes longer than the product.
    TINY_COLUMNS = 4
    TINY_SIDE = 8
    # From this size on, an operand counts as sparse if at most one in so many entries is nonzero.
    SPARSE_SIZE = 96
    SPARSE_LEFT = 10
    SPARSE_RIGHT = 32
    SPARSE_BATCH = 512
    # OpenBLAS copies the operands of a larger product, which doubles the time of a thin one.
    THIN_COLUMNS = 32
    UNCOPIED_WORK = 1000000
    # A panel of fewer rows would slow the product down.
    PANEL_ROWS = 128

# In multiplications: from the first on a product listens for Ctrl-C, and it goes by panels of the
# second, which take about a fifth of a second.
cdef double LONG_WORK = 2e6, PANEL_WORK = 4e9


cdef inline blas_int leading(Matrix a) noexcept nogil:
    return <blas_int>max(a.stride, 1)


cdef void gemm(Matrix a, Matrix b, Matrix out, double keep=0, double scale=1) noexcept nogil:
    """out (n, m) = scale a (n, k) b (k, m) + keep out."""
    cdef double work = <double>out.rows * a.cols * out.cols
    if work < LONG_WORK:
        product(a, b, out, keep, scale)
        return
    cdef Py_ssize_t top = 0, height = max(<Py_ssize_t>(out.rows * PANEL_WORK / work), PANEL_ROWS)
    while top < out.rows:
        if hear_signals():
            fill(out, NAN)
            return
        height = min(height, out.rows - top)
        product(
            part(a, top, 0, height, a.cols), b, part(out, top, 0, height, out.cols), keep, scale
        )
        top += height


cdef inline void product(Matrix a, Matrix b, Matrix out, double keep, double scale) noexcept nogil:
    """The same without a break, by the routine that suits the shapes and the zeros."""
    cdef Py_ssize_t n = out.rows, k = a.cols, m = out.cols, top, height
    if n == 0 or m == 0:
        return
    if m <= TINY_COLUMNS and n <= TINY_SIDE and k <= TINY_SIDE:
        # A constant width lets the compiler keep a row of the result in registers.
        if m == 4:
            tiny_product(a, b, out, keep, scale, 4)
        elif m == 3:
            tiny_product(a, b, out, keep, scale, 3)
        elif m == 2:
            tiny_product(a, b, out, keep, scale, 2)
        else:
            tiny_product(a, b, out, keep, scale, 1)
    elif m <= THIN_COLUMNS and 0 < 64 * k * m <= UNCOPIED_WORK < n * k * m:
        top, height = 0, UNCOPIED_WORK // (k * m)
        while top < n:
            height = min(height, n - top)
            blas_product(part(a, top, 0, height, k), b, part(out, top, 0, height, m), keep, scale)
            top += height
    elif min(n, k, m) < SPARSE_SIZE:
        blas_product(a, b, out, keep, scale)
    elif is_sparse(a, SPARSE_LEFT):
        sparse_times_dense(a, b, out, keep, scale)
    elif is_sparse(b, SPARSE_RIGHT):
        dense_times_sparse(a, b, out, keep, scale)
    else:
        blas_product(a, b, out, keep, scale)


cdef inline void blas_product(
    Matrix a, Matrix b, Matrix out, double keep, double scale
) noexcept nogil:
    cdef blas_int m = <blas_int>out.cols, n = <blas_int>out.rows, k = <blas_int>a.cols
    cdef blas_int lda = leading(a), ldb = leading(b), ldc = leading(out)
    dgemm("N", "N", &m, &n, &k, &scale, b.data, &ldb, a.data, &lda, &keep, out.data, &ldc)


cdef inline void tiny_product(
    Matrix a, Matrix b, Matrix out, double keep, double scale, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t i, j, k
    cdef double[TINY_COLUMNS] sums
    for i in range(out.rows):
        for j in range(width):
            sums[j] = 0
        for k in range(a.cols):
            for j in range(width):
                sums[j] += row(a, i)[k] * row(b, k)[j]
        if keep:
            for j in range(width):
                row(out, i)[j] = scale * sums[j] + keep * row(out, i)[j]
        else:
            for j in range(width):
                row(out, i)[j] = scale * sums[j]


cdef bint is_sparse(Matrix a, Py_ssize_t one_in) noexcept nogil:
    """Whether the nonzeros stay below that share all the way down; two dense rows settle it."""
    cdef Py_ssize_t i, j, count = 0
    for i in range(a.rows):
        for j in range(a.cols):
            count += row(a, i)[j] != 0
        if count > a.cols + i * a.cols // one_in:
            return False
    return True


cdef inline void keep_row(double* x, Py_ssize_t size, double keep) noexcept nogil:
    """x = keep x, where 0 also clears what is unset."""
    cdef Py_ssize_t j
    if keep == 0:
        fill(packed(x, 1, size), 0)
    elif keep != 1:
        for j in range(size):
            x[j] *= keep


cdef void sparse_times_dense(
    Matrix a, Matrix b, Matrix out, double keep, double scale
) noexcept nogil:
    cdef Py_ssize_t i, k
    cdef blas_int m = <blas_int>out.cols, one = 1
    cdef double weight
    for i in range(out.rows):
        keep_row(row(out, i), out.cols, keep)
        for k in range(a.cols):
            if row(a, i)[k] != 0:
                weight = scale * row(a, i)[k]
                daxpy(&m, &weight, row(b, k), &one, row(out, i), &one)


cdef void dense_times_sparse(
    Matrix a, Matrix b, Matrix out, double keep, double scale
) noexcept nogil:
    """The nonzeros of b are listed a batch at a time, and each batch is applied to every row."""
    cdef int[SPARSE_BATCH] sources, targets
    cdef double[SPARSE_BATCH] weights
    cdef Py_ssize_t i, entry, count, k = 0, j = 0
    while k < b.rows:
        count = 0
        while k < b.rows and count < SPARSE_BATCH:
            if row(b, k)[j] != 0:
                sources[count], targets[count] = <int>k, <int>j
                weights[count] = scale * row(b, k)[j]
                count += 1
            j += 1
            if j == b.cols:
                k, j = k + 1, 0
        for i in range(out.rows):
            keep_row(row(out, i), out.cols, keep)
            for entry in range(count):
                row(out, i)[targets[entry]] += row(a, i)[sources[entry]] * weights[entry]
        keep = 1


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


cdef cnp.ndarray with_contiguous_rows(a):
    """`a` as a float64 matrix. A slice of rows or columns of one is not copied."""
    cdef cnp.ndarray array = cnp.PyArray_FROM_OTF(a, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_ALIGNED)
    if cnp.PyArray_NDIM(array) != 2:
        raise TypeError("a product needs arrays with 2 axes")
    cdef Py_ssize_t entry = sizeof(double), step = cnp.PyArray_STRIDE(array, 0)
    if cnp.PyArray_STRIDE(array, 1) == entry and entry * cnp.PyArray_DIM(array, 1) <= step < 2**31:
        return array
    return cnp.PyArray_GETCONTIGUOUS(array)


cdef Matrix rows_of(cnp.ndarray array) noexcept:
    cdef cnp.npy_intp* shape = cnp.PyArray_DIMS(array)
    cdef Matrix a = packed(<double*>cnp.PyArray_DATA(array), shape[0], shape[1])
    if not cnp.PyArray_IS_C_CONTIGUOUS(array):
        a.stride = cnp.PyArray_STRIDE(array, 0) // <Py_ssize_t>sizeof(double)
    return a


def matmul(a, b):
    """a (n, k) b (k, m), on SciPy's BLAS, whose threads compete with those of NumPy's."""
    a, b = with_contiguous_rows(a), with_contiguous_rows(b)
    cdef Matrix left = rows_of(a), right = rows_of(b)
    if left.cols != right.rows:
        raise ValueError(f"cannot multiply shapes {a.shape} and {b.shape}")
    result = new_matrix(left.rows, right.cols)
    cdef Matrix out = matrix_of(result)
    with nogil:
        gemm(left, right, out)
    return result

"""Checks the blocks of a level and stores their nonzero entries, in one pass."""

import numpy as np

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memcpy

from smc._kernels.linalg cimport Matrix, matrix_of, new_matrix, row, total

cnp.import_array()


cdef struct Writer:
    int32_t* columns
    double* rates
    Py_ssize_t count
    double row_total  # infinite once a negative entry is met


cdef inline uint64_t bits_of(const double* x) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, x, sizeof(bits))
    return bits


cdef inline bint four_zeros(const double* x) noexcept nogil:
    # The shift drops the sign, since -0.0 is common in generators.
    return not (bits_of(x) | bits_of(x + 1) | bits_of(x + 2) | bits_of(x + 3)) << 1


cdef inline bint all_positive(const double* x, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(size):
        if not x[j] > 0:
            return False
    return True


cdef inline void write_nonzeros(
    const double* x, Py_ssize_t size, Py_ssize_t first_column, Writer* out
) noexcept nogil:
    cdef Py_ssize_t start = 0, j, count = out.count
    cdef double row_total = 0, least = 0
    if size >= 8 and all_positive(x, size):
        memcpy(out.rates + count, x, size * sizeof(double))
        for j in range(size):
            out.columns[count + j] = <int32_t>(first_column + j)
        out.count += size
        out.row_total += total(x, size)
        return
    while start < size:
        while start + 4 <= size and four_zeros(x + start):
            start += 4
        for j in range(start, min(start + 4, size)):
            if x[j] != 0:
                out.columns[count], out.rates[count] = <int32_t>(first_column + j), x[j]
                count += 1
                row_total += x[j]
                least = min(least, x[j])
        start += 4
    out.count = count
    out.row_total += row_total if least == 0 else INFINITY


cdef struct RowEntries:  # of a CSR block
    const int32_t* indptr
    const int32_t* indices
    const double* data
    Py_ssize_t cols


cdef class SparseBlock:
    """Holds the arrays of a CSR block whose row pointers have been checked."""

    cdef const int32_t[::1] indptr, indices
    cdef const double[::1] data
    cdef Py_ssize_t rows, cols, count
    cdef RowEntries entries

    def __init__(self, indptr, indices, data, Py_ssize_t cols):
        self.indptr, self.indices, self.data, self.cols = indptr, indices, data, cols
        self.rows = self.indptr.shape[0] - 1
        self.count = self.indptr[self.rows]
        cdef bint fits = self.indptr[0] == 0
        cdef Py_ssize_t i
        for i in range(self.rows):
            fits &= self.indptr[i] <= self.indptr[i + 1]
        if not fits or self.count > min(self.indices.shape[0], self.data.shape[0]):
            raise ValueError("the row pointers of a sparse block are damaged")
        self.entries = RowEntries(&self.indptr[0], NULL, NULL, cols)
        if self.count:
            self.entries.indices, self.entries.data = &self.indices[0], &self.data[0]


cdef inline double write_row(
    RowEntries block, Py_ssize_t i, Py_ssize_t diagonal, Py_ssize_t first_column, Writer* out
) noexcept nogil:
    """Write row i, but for the entry in column `diagonal`, which is returned."""
    cdef Py_ssize_t e, j, last = -1
    cdef double own = 0, rate
    for e in range(block.indptr[i], block.indptr[i + 1]):
        j, rate = block.indices[e], block.data[e]
        if not last < j < block.cols:
            out.row_total = INFINITY
        elif j == diagonal:
            own = rate
        elif rate != 0:
            out.columns[out.count], out.rates[out.count] = <int32_t>(first_column + j), rate
            out.count += 1
            out.row_total += rate if rate > 0 else INFINITY
        last = j
    return own


cdef inline bint sums_to(double wanted, double others, double own, double slack) noexcept nogil:
    """Whether a row with this diagonal entry is that of a chain, up to rounding."""
    cdef double magnitude = others + fabs(own)
    return (
        magnitude < 1e300
        and fabs(others + own - wanted) <= slack * magnitude
        and (wanted == 0 or own >= 0)
    )


cdef bint is_matrix(value):
    return (
        cnp.PyArray_CheckExact(value)
        and cnp.PyArray_TYPE(value) == cnp.NPY_DOUBLE
        and cnp.PyArray_NDIM(value) == 2
        and cnp.PyArray_ISCARRAY_RO(value)
    )


def as_block(value):
    """A plain real number or matrix as a float64 matrix in C order. Anything else as it is."""
    if is_matrix(value):
        return value
    cdef cnp.ndarray array
    if type(value) is float or (type(value) is int and abs(value) < 2**1000):
        array = new_matrix(1, 1)
        (<double*>cnp.PyArray_DATA(array))[0] = value
        return array
    if not (type(value) in (list, tuple, cnp.ndarray) or isinstance(value, np.number)):
        return value
    try:
        array = np.asarray(value)
    except ValueError:
        return value
    if cnp.PyArray_NDIM(array) not in (0, 2) or array.dtype.kind not in "fiu":
        return value
    return array if is_matrix(array) else np.array(array, float, order="C", ndmin=2)


cdef cnp.ndarray with_capacity(cnp.ndarray array, Py_ssize_t used, Py_ssize_t wanted, double guess):
    """`array`, or a longer copy. Views of the old one stay valid."""
    if cnp.PyArray_DIM(array, 0) >= wanted:
        return array
    longer = np.empty(max(2 * wanted, <Py_ssize_t>min(guess, 2.0**26)), array.dtype)
    longer[:used] = array[:used]
    return longer


cdef class Rows:
    """The rows of levels 0, 1, ... as a CSR matrix without its diagonal, which is kept apart.

    Level k has the states offsets[k], ..., offsets[k + 1] - 1. The arrays are longer than what
    they hold. `below` is the size of the last level, and `size` that which its up block gives
    to the next. `closed` lists the levels with no move up. `squares` adds up the squared sizes of
    the dense levels and the entries of the sparse ones.
    """

    cdef readonly Py_ssize_t levels, states, squares, below, size
    cdef readonly list closed
    cdef readonly cnp.ndarray offsets, indptr, columns, rates, diagonal
    cdef Py_ssize_t entries, expected_levels

    def __init__(self, Py_ssize_t expected_levels=0, Py_ssize_t below=0):
        self.expected_levels, self.below, self.closed = expected_levels, below, []
        self.offsets, self.indptr = np.zeros(64, np.int32), np.zeros(64, np.int32)
        self.columns, self.rates, self.diagonal = np.empty(64, np.int32), np.empty(64), np.empty(64)

    def append(self, down, local, up, row_sum=None):
        """Add a level with blocks of shapes (m, below), (m, m) and (m, any).

        False, with nothing added, unless they are float64 matrices of these shapes, whose rows
        are those of a chain and sum to `row_sum`. A `row_sum` of None trusts the entries.
        """
        if not (is_matrix(down) and is_matrix(local) and is_matrix(up)):
            return False
        cdef Matrix falls = matrix_of(down), stays = matrix_of(local), rises = matrix_of(up)
        cdef Py_ssize_t m = stays.rows, width = falls.cols + m + rises.cols, first = self.states, i
        if m == 0 or not m == stays.cols == falls.rows == rises.rows or falls.cols != self.below:
            return False
        if self.levels and m != self.size:
            return False
        cdef Writer out = self.writer(m, m * width)
        cdef int32_t* indptr = <int32_t*>cnp.PyArray_DATA(self.indptr)
        cdef double* diagonal = <double*>cnp.PyArray_DATA(self.diagonal)
        cdef bint checks = row_sum is not None, goes_up = False
        cdef Py_ssize_t before
        cdef double slack = 4 * DBL_EPSILON * (1 + sqrt(<double>width))
        cdef double wanted = row_sum if checks else 0, own
        for i in range(m):
            out.row_total, own = 0, row(stays, i)[i]
            write_nonzeros(row(falls, i), falls.cols, first - falls.cols, &out)
            write_nonzeros(row(stays, i), i, first, &out)
            write_nonzeros(row(stays, i) + i + 1, m - i - 1, first + i + 1, &out)
            before = out.count
            write_nonzeros(row(rises, i), rises.cols, first + m, &out)
            goes_up |= out.count > before
            if checks and not sums_to(wanted, out.row_total, own, slack):
                return False
            indptr[first + i + 1], diagonal[first + i] = <int32_t>out.count, own
        self.publish(m, rises.cols, out.count, m * m, goes_up)
        return True

    def append_sparse(self, down, local, up, double row_sum):
        """`append` for blocks that are given as (indptr, indices, data, number of columns).

        False also if the columns of a row do not ascend.
        """
        cdef SparseBlock falls = SparseBlock(*down), stays = SparseBlock(*local)
        cdef SparseBlock rises = SparseBlock(*up)
        cdef Py_ssize_t m = stays.rows, first = self.states, i, before
        if m == 0 or not m == stays.cols == falls.rows == rises.rows or falls.cols != self.below:
            return False
        if self.levels and m != self.size:
            return False
        cdef Writer out = self.writer(m, falls.count + stays.count + rises.count)
        cdef int32_t* indptr = <int32_t*>cnp.PyArray_DATA(self.indptr)
        cdef double* diagonal = <double*>cnp.PyArray_DATA(self.diagonal)
        cdef double own, slack = 4 * DBL_EPSILON * (1 + sqrt(<double>(3 * m)))
        cdef bint goes_up = False
        for i in range(m):
            out.row_total = 0
            write_row(falls.entries, i, -1, first - falls.cols, &out)
            own = write_row(stays.entries, i, i, first, &out)
            before = out.count
            write_row(rises.entries, i, -1, first + m, &out)
            goes_up |= out.count > before
            if not sums_to(row_sum, out.row_total, own, slack):
                return False
            indptr[first + i + 1], diagonal[first + i] = <int32_t>out.count, own
        self.publish(m, rises.cols, out.count, out.count - self.entries, goes_up)
        return True

    cdef Writer writer(self, Py_ssize_t m, Py_ssize_t entries) except *:
        """Lengthen the arrays for a level of m phases with at most so many entries."""
        if self.entries + entries >= 2**31 - 1:
            raise OverflowError("the rows have too many entries for 32-bit indices")
        cdef double growth = 1.1 * self.expected_levels / (self.levels + 1)
        cdef Py_ssize_t first = self.states, most = self.entries + entries + 1
        self.offsets = with_capacity(self.offsets, self.levels + 1, self.levels + 2, 0)
        self.indptr = with_capacity(self.indptr, first + 1, first + m + 1, growth * first)
        self.diagonal = with_capacity(self.diagonal, first, first + m, growth * first)
        self.columns = with_capacity(self.columns, self.entries, most, growth * self.entries)
        self.rates = with_capacity(self.rates, self.entries, most, growth * self.entries)
        return Writer(
            <int32_t*>cnp.PyArray_DATA(self.columns), <double*>cnp.PyArray_DATA(self.rates),
            self.entries, 0,
        )

    cdef int publish(
        self, Py_ssize_t m, Py_ssize_t above, Py_ssize_t entries, Py_ssize_t squares, bint goes_up
    ) except -1:
        """Add the level that has been written. No Python code runs, so no interrupt splits it."""
        if not goes_up:
            self.closed.append(self.levels)
        self.entries, self.below, self.size = entries, m, above
        self.levels += 1
        self.states += m
        self.squares += squares
        (<int32_t*>cnp.PyArray_DATA(self.offsets))[self.levels] = <int32_t>self.states
        return 0

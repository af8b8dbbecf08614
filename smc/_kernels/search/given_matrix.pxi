# The check of a sparse matrix that the user gives, in the usual case that nothing is wrong with it.

from libc.math cimport sqrt

ctypedef fused index_t:
    int32_t
    int64_t


def copy_if_sound(
    const double[:] data, const index_t[:] indices, const index_t[:] indptr, time
):
    """`assemble`'s result for a square CSR matrix, and its kind of `time`, which may be None.

    It returns None unless the rows are sorted, have no repeated or negative entry, and have the
    right sums up to the rounding of arithmetic. Stored zeros are dropped.
    """
    cdef Py_ssize_t size = indptr.shape[0] - 1, given = min(data.shape[0], indices.shape[0])
    cdef Py_ssize_t i, entry, column, previous, stored = 0
    if indptr[0] != 0:
        return None
    cdef Buffer copied = Buffer(), columns = Buffer(), ends = Buffer(), exits = Buffer()
    copied.resize((given + 1) * sizeof(double))
    columns.resize((given + 1) * sizeof(int32_t))
    ends.resize((size + 1) * sizeof(int32_t))
    exits.resize(size * sizeof(double))
    integers(ends)[0] = 0
    cdef double value, diagonal, total, slack
    cdef bint sums_to_zero = True, sums_to_one = True, has_negative = False
    for i in range(size):
        if not indptr[i] <= indptr[i + 1] <= given:
            return None
        previous, diagonal, total = -1, 0, 0
        for entry in range(indptr[i], indptr[i + 1]):
            column, value = indices[entry], data[entry]
            if not previous < column < size or (column != i and not value >= 0):
                return None
            previous = column
            if column == i:
                diagonal = value
            else:
                total += value
            if value:
                integers(columns)[stored], reals(copied)[stored] = <int32_t>column, value
                stored += 1
        if not (total < LARGEST_RATE and fabs(diagonal) < LARGEST_RATE):
            return None
        slack = 4 * DBL_EPSILON * (1 + sqrt(indptr[i + 1] - indptr[i])) * (total + fabs(diagonal))
        sums_to_zero &= fabs(total + diagonal) <= slack
        sums_to_one &= fabs(total + diagonal - 1) <= slack
        has_negative |= diagonal < 0
        integers(ends)[i + 1], reals(exits)[i] = <int32_t>stored, total
    time = time or ("continuous" if has_negative else "discrete")
    if not (sums_to_zero if time == "continuous" else sums_to_one and not has_negative):
        return None
    matrix = (
        copied.view(stored, cnp.NPY_FLOAT64, sizeof(double)),
        columns.view(stored, cnp.NPY_INT32, sizeof(int32_t)),
        ends.view(size + 1, cnp.NPY_INT32, sizeof(int32_t)),
    )
    return matrix, exits.view(size, cnp.NPY_FLOAT64, sizeof(double)), time

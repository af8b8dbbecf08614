"""Ramaswami's recursion."""

from smc._kernels.linalg cimport (
    Matrix, dot, flush_tiny, matrix_of, new_vector, part, row, vecmat, vector_of,
)
from smc._kernels.linalg cimport Monitor


def recur(levels, Py_ssize_t first, weights):
    """From row `first` on, add to each row of `levels` the rows before it times `weights`.

    `weights` stacks R_N, ..., R_1 into an (N m, m) matrix, so one product does a whole level.
    """
    cdef Matrix table = matrix_of(levels), stacked = matrix_of(weights)
    cdef Py_ssize_t m = table.cols, depth = stacked.rows // m, k, reach
    cdef Monitor monitor = Monitor()
    if stacked.cols != m or first < 0:
        raise ValueError("the weights do not fit the levels")
    with nogil:
        for k in range(first, table.rows):
            reach = min(depth, k)
            vecmat(
                row(table, k - reach), part(stacked, (depth - reach) * m, 0, reach * m, m),
                row(table, k), keep=1,
            )
            flush_tiny(part(table, k, 0, 1, m), 1e-305)
            if k % 64 == 0:
                monitor.poll()


def window_sums(levels, weights, const Py_ssize_t[::1] ends):
    """For each end, the sum of `weights` times the rows of `levels` just before that row.

    `weights` is (N, m); its last row goes with row end - 1.
    """
    cdef Matrix table = matrix_of(levels), window = matrix_of(weights)
    cdef Py_ssize_t m = table.cols, j, reach
    result = new_vector(ends.shape[0])
    cdef double* sums = vector_of(result, ends.shape[0])
    for j in range(ends.shape[0]):
        if window.cols != m or not 0 <= ends[j] <= table.rows:
            raise ValueError("the window does not fit the levels")
    with nogil:
        for j in range(ends.shape[0]):
            reach = min(window.rows, ends[j])
            sums[j] = dot(row(table, ends[j] - reach), row(window, window.rows - reach), reach * m)
    return result

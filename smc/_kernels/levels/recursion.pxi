"""Ramaswami's recursion."""

from smc._kernels.linalg cimport (
    Matrix, Monitor, dot, flush_tiny, matrix_of, new_vector, part, row, vecmat, vector_of,
)


def recur(levels, Py_ssize_t first, weights):
    """From row `first` on, add to each row of `levels` the rows before it times `weights`.

    levels : (count, m), holding the entries e_k.  weights : (N m, m), R_N, ..., R_1 stacked, so
    that one product, of 2 N m² operations, does a whole level.
    """
    cdef Matrix table = matrix_of(levels), stacked = matrix_of(weights)
    cdef Py_ssize_t m = table.cols, depth = stacked.rows // m, k, reach
    cdef Monitor monitor = Monitor()
    if stacked.cols != m or first < 0:
        raise ValueError("the weights do not fit the levels")
    with nogil:
        for k in range(first, table.rows):
            reach = min(depth, k)
            # π_k = e_k + Σ_j π_(k-j) R_j   (Ramaswami, 1988)
            vecmat(
                row(table, k - reach), part(stacked, (depth - reach) * m, 0, reach * m, m),
                row(table, k), keep=1,
            )
            flush_tiny(part(table, k, 0, 1, m), 1e-305)
            if k % 64 == 0:
                monitor.poll()


def window_sums(levels, weights, const Py_ssize_t[::1] ends):
    """For each end, the sum of `weights` times the rows of `levels` just before that row.

    levels : (count, m).  weights : (N, m), whose last row goes with row end - 1.  ends : (E,).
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

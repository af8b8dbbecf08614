"""Checks and Kronecker products of the small matrices that state a queue."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs

from smc._kernels.linalg cimport dot, new_matrix, new_vector, part, row

cnp.import_array()


def are_rates(value, bint has_diagonal):
    """Whether `value` is a float64 square matrix in C order that is finite and nonnegative.

    With `has_diagonal`, its diagonal may be negative.
    """
    if not (
        cnp.PyArray_CheckExact(value)
        and cnp.PyArray_TYPE(value) == cnp.NPY_DOUBLE
        and cnp.PyArray_NDIM(value) == 2
        and cnp.PyArray_ISCARRAY_RO(value)
    ):
        return False
    cdef Matrix a = matrix_of(value)
    cdef Py_ssize_t i, j
    cdef double rate
    if a.rows != a.cols or a.rows == 0:
        return False
    for i in range(a.rows):
        for j in range(a.cols):
            rate = fabs(row(a, i)[j]) if has_diagonal and i == j else row(a, i)[j]
            if not 0 <= rate < INFINITY:
                return False
    return True


def first_unbalanced_row(blocks, double allowance):
    """The first row of Σ_k blocks[k] whose sum is over `allowance` times its rates, or -1.

    blocks : (K, m, m), with the diagonal in blocks[0]
    """
    cdef Stack stack = stack_of(blocks)
    cdef Py_ssize_t i, j, k
    cdef double leaving
    if stack.count == 0 or stack.rows != stack.cols:
        raise ValueError("the blocks must be square")
    for i in range(stack.rows):
        leaving = 0
        for k in range(stack.count):
            for j in range(stack.cols):
                if k or i != j:
                    leaving += row(block(stack, k), i)[j]
        if fabs(leaving + row(block(stack, 0), i)[i]) > allowance * leaving:
            return i
    return -1


cdef double pairwise_sum(const double* x, Py_ssize_t size) noexcept nogil:
    """Summed in the order of `numpy.sum`: stored studies know a process by its last bits."""
    cdef Py_ssize_t whole = size - size % 8, half = size // 16 * 8, i, j
    cdef double[8] lanes = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef double total
    if size > 128:
        return pairwise_sum(x, half) + pairwise_sum(x + half, size - half)
    for i in range(0, whole, 8):
        for j in range(8):
            lanes[j] += x[i + j]
    total = (lanes[0] + lanes[1]) + (lanes[2] + lanes[3])
    total += (lanes[4] + lanes[5]) + (lanes[6] + lanes[7])
    for i in range(whole, size):
        total += x[i]
    return total


def row_sums(matrix):
    """matrix 1."""
    cdef Matrix a = matrix_of(matrix)
    cdef Py_ssize_t i
    result = new_vector(a.rows)
    cdef double* sums = vector_of(result, a.rows)
    for i in range(a.rows):
        sums[i] = pairwise_sum(row(a, i), a.cols)
    return result


def set_diagonal(matrix, exit):
    """Give the (n, n) `matrix` the diagonal with which its rows sum to -exit."""
    cdef Matrix a = matrix_of(matrix)
    cdef const double* exits = vector_of(exit, a.rows)
    cdef Py_ssize_t i
    if a.rows != a.cols:
        raise ValueError("the matrix must be square")
    for i in range(a.rows):
        row(a, i)[i] = 0
        row(a, i)[i] = -exits[i] - pairwise_sum(row(a, i), a.cols)


def reversed_in_time(left, matrix, defect, right, double atom):
    """With L = diag(left): left ∘ right / c, L^-1 matrix^T L, defect / left and atom / c.

    left, defect, right : (n,), with left > 0, and c = left · right + atom
    matrix : (n, n)
    """
    cdef Matrix a = matrix_of(matrix)
    cdef Py_ssize_t n = a.rows, i, j
    cdef const double* weight = vector_of(left, a.cols)
    cdef const double* lost = vector_of(defect, n)
    cdef const double* ending = vector_of(right, n)
    if a.cols != n:
        raise ValueError("the matrix must be square")
    initial, moves, exit = new_vector(n), new_matrix(n, n), new_vector(n)
    cdef double* starts = vector_of(initial, n)
    cdef double* exits = vector_of(exit, n)
    cdef Matrix reverse = matrix_of(moves)
    cdef double total = dot(weight, ending, n) + atom
    for i in range(n):
        starts[i], exits[i] = weight[i] * ending[i] / total, lost[i] / weight[i]
        for j in range(n):
            row(reverse, i)[j] = row(a, j)[i] * weight[j] / weight[i]
    return initial, moves, exit, atom / total


def add_kronecker(out, left, right):
    """out += left ⊗ right, where None is the identity of the size that fits."""
    cdef Matrix total = matrix_of(out), a, b
    cdef Py_ssize_t i, j, k
    cdef double factor
    cdef Matrix target
    if left is not None:
        a = matrix_of(left)
    if right is not None:
        b = matrix_of(right)
    if left is None and right is not None:
        a = packed(NULL, total.rows // max(b.rows, 1), total.rows // max(b.rows, 1))
    elif right is None and left is not None:
        b = packed(NULL, total.rows // max(a.rows, 1), total.rows // max(a.rows, 1))
    elif left is None:
        raise ValueError("one of the factors must be given")
    if total.rows != a.rows * b.rows or total.cols != a.cols * b.cols:
        raise ValueError("the factors do not fit their product")
    for i in range(a.rows):
        for j in range(a.cols):
            factor = row(a, i)[j] if a.data else <double>(i == j)
            if factor == 0:
                continue
            target = part(total, i * b.rows, j * b.cols, b.rows, b.cols)
            if b.data:
                add(b, target, factor)
            else:
                for k in range(b.rows):
                    row(target, k)[k] += factor

"""The shift of an eigenvalue of G to zero."""

from smc._kernels.linalg cimport Stack, block, dot, new_stack, row, stack_of, vector_of


def shifted_to_zero(blocks, double root, right, receiving):
    """Each C_k of blocks (K, m, m), plus (the sum over j > k of root^(j - k) C_j v) u'.

    right : (m,), the eigenvector v.  receiving : (m,), the vector u, with u v = 1.
    """
    cdef Stack stack = stack_of(blocks)
    cdef Py_ssize_t m = stack.rows, i, j, k
    if stack.cols != m:
        raise ValueError("a shift needs square blocks")
    cdef double* v = vector_of(right, m)
    cdef double* u = vector_of(receiving, m)
    result = new_stack(stack.count, m, m)
    cdef Stack out = stack_of(result)
    cdef double* source
    cdef double* target
    cdef double later
    with nogil:
        for i in range(m):
            later = 0
            for k in reversed(range(stack.count)):
                source, target = row(block(stack, k), i), row(block(out, k), i)
                for j in range(m):
                    target[j] = source[j] + later * u[j]
                if k:
                    later = root * (later + dot(source, v, m))
    return result

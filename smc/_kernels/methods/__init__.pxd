from smc._kernels.linalg cimport Matrix, Stack, Workspace

# out[k] = sum over i >= k of blocks[i] x^(i - k)
cdef void fill_stars(Stack blocks, Matrix x, Stack out) noexcept nogil


cdef class Horner:
    cdef object owner
    cdef Workspace space
    cdef Stack blocks
    cdef unsigned char[::1] present
    cdef Stack squares
    cdef Matrix spare
    # out = sum of blocks[k] lift x^(k + 1); a lift without data stands for the identity
    cdef void evaluate(self, Matrix x, Matrix lift, Matrix out) noexcept nogil


from smc._kernels.linalg cimport Matrix


cdef class Map:
    cdef readonly Py_ssize_t rows, cols
    # out = F(x); false if F is not defined there
    cdef bint apply(self, Matrix x, Matrix out) noexcept nogil

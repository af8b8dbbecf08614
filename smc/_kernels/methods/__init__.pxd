from smc._kernels.linalg cimport Matrix, Stack, Workspace

# out[k] = sum over i >= k of blocks[i] x^(i - k)
cdef void fill_partial_sums(Stack blocks, Matrix x, Stack out) noexcept nogil


cdef class Horner:
    cdef object owner
    cdef Workspace space
    cdef Stack blocks
    cdef unsigned char[::1] present
    cdef Stack squares
    cdef Matrix point, partial, spare
    cdef Py_ssize_t group  # blocks that are taken at a time; 0 if one by one
    cdef Stack powers
    cdef Stack tails  # the sum of the blocks from each group on
    cdef double* tail_shares  # the largest share that each of those has in a row of all blocks
    cdef double slack  # the error that is allowed for a stochastic x, relative to a row's sum
    cdef Matrix sums, spare_sums
    cdef int sum_tails(self) except -1
    cdef Matrix stride(self, Matrix point) noexcept nogil
    cdef void sum_by_powers(self, Matrix point) noexcept nogil
    cdef void sum_by_horner(self, Matrix point) noexcept nogil
    cdef void evaluate_by_groups(self, Matrix point, Matrix out) noexcept nogil
    # out = sum of blocks[k] lift x^(k + 1); a lift without data stands for the identity
    cdef void evaluate(self, Matrix x, Matrix lift, Matrix out) noexcept nogil


cdef class Map:
    cdef readonly Py_ssize_t rows, cols
    # out = F(x); false if F is not defined there
    cdef bint apply(self, Matrix x, Matrix out) noexcept nogil
    # From now on F may have this relative error, where that saves work.
    cdef void allow(self, double error) noexcept nogil

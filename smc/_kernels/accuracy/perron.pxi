"""Tests whether -C(z) is a nonsingular M-matrix, which it is between the two roots nearest 1."""

from libc.math cimport NAN, exp, expm1, fabs
from libc.string cimport memcpy

from smc._kernels.linalg cimport (
    Matrix, Stack, Workspace, add_row_sums, block, new_vector, polynomial, row, stack_of, total,
    vector_of,
)
from smc._kernels.linalg cimport factor, solve_column, solve_row

cdef enum:
    INVERSE_ITERATIONS = 4

# Up to this log z the pivots come from row sums, which vanish with it and so stay accurate.
cdef double NEAR_ONE = 0.05


cdef class Perron:
    """C(z), the sum of z^(k - local) blocks[k], whose rows sum to minus `leak` at z = 1.

    Phase `last` is eliminated last.
    """

    cdef object owners
    cdef Workspace space
    cdef Stack blocks
    cdef Matrix masses, lu
    cdef Py_ssize_t local, last
    cdef double* leak
    cdef double* work

    def __cinit__(self, blocks, leak, Py_ssize_t local, Py_ssize_t last):
        self.owners, self.blocks, self.local = (blocks, leak), stack_of(blocks), local
        cdef Py_ssize_t m = self.blocks.rows, count = self.blocks.count, k
        if not 0 <= last < m:
            raise ValueError(f"there is no phase {last}")
        self.space, self.last = Workspace(), last
        self.masses = Matrix(self.space.vector(count * m), count, m, m)
        self.lu, self.leak = self.space.matrix(m, m), vector_of(leak, m)
        self.work = self.space.vector(3 * m + 512)
        for k in range(count):
            add_row_sums(block(self.blocks, k), row(self.masses, k))

    cdef void exchange(self, double* x, Py_ssize_t stride) noexcept nogil:
        cdef Py_ssize_t chosen = self.last * stride, final = (self.lu.rows - 1) * stride
        x[chosen], x[final] = x[final], x[chosen]

    def last_pivot(self, double log_z):
        """The last pivot of -C(z): positive between the roots. NaN if an earlier one is not."""
        cdef Py_ssize_t m = self.lu.rows, i, k, done
        cdef bint near = fabs(log_z) <= NEAR_ONE and log_z * self.blocks.count < 100
        cdef double* loss = self.work if near else NULL
        cdef double growth, scale = exp(self.local * log_z)
        with nogil:
            polynomial(self.blocks, exp(log_z), self.lu)
            if loss:
                memcpy(loss, self.leak, m * sizeof(double))
                for k in range(self.blocks.count):
                    growth = expm1((k - self.local) * log_z)
                    for i in range(m):
                        loss[i] -= growth * row(self.masses, k)[i]
                for i in range(m):
                    loss[i] *= scale
                self.exchange(loss, 1)
            for i in range(m):
                self.exchange(row(self.lu, i), 1)
            for i in range(m):
                self.exchange(self.lu.data + i, m)
            done = factor(self.lu, loss, self.work + m)
        return -row(self.lu, m - 1)[m - 1] / scale if done >= m - 1 else NAN

    def null_vectors(self):
        """Right and left, from the factors of the latest point, which must be just inside."""
        cdef Py_ssize_t m = self.lu.rows, i, _
        rights, lefts = new_vector(m) + 1, new_vector(m) + 1
        cdef double* right = vector_of(rights, m)
        cdef double* left = vector_of(lefts, m)
        cdef double right_mass, left_mass
        with nogil:
            for _ in range(INVERSE_ITERATIONS):
                solve_column(self.lu, right)
                solve_row(left, self.lu)
                right_mass, left_mass = total(right, m), total(left, m)
                for i in range(m):
                    right[i] /= right_mass
                    left[i] /= left_mass
            self.exchange(right, 1)
            self.exchange(left, 1)
        return rights, lefts

"""The work that point-wise cyclic reduction does at each root of unity z:

    z O - E O^-1 E,    where E = C_even(z) and O = C_odd(z).

A complex m by m matrix is held as a real one of (2 m, m), its real part above its imaginary part.
A root costs two real inverses and ten real products, 24 m^3 operations. That is more than LAPACK's
complex solve needs, but products run several times as fast as its triangular solves.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs
from scipy.linalg.cython_blas cimport idamax

from smc._kernels.linalg cimport (
    Matrix, Monitor, Stack, Workspace, add, blas_int, block, copy, fill, gemm, invert_negated,
    invert_work, matvec, new_vector, norm, packed, part, pivoted_work, stack_of, vector_of,
)

# The backward error up to which a solve without pivoting is taken.
cdef double BACKWARD_ERROR = 32 * DBL_EPSILON


cdef inline Matrix real_part(Matrix a) noexcept nogil:
    return part(a, 0, 0, a.cols, a.cols)


cdef inline Matrix imaginary_part(Matrix a) noexcept nogil:
    return part(a, a.cols, 0, a.cols, a.cols)


cdef class ComplexSolver:
    """Finds `ratio` = (-O)^-1 E, for complex E and O of (2 m, m)."""

    cdef Workspace space
    cdef Py_ssize_t m
    cdef Matrix ratio, scratch
    cdef double* sample
    cdef double* work

    def __cinit__(self, Py_ssize_t m):
        self.space, self.m = Workspace(), m
        self.ratio, self.scratch = self.space.matrix(2 * m, m), self.space.matrix(4 * m, m)
        self.sample = irregular_vector(self.space, m)
        self.work = self.space.matrix(1, max(m + invert_work(m), pivoted_work(2 * m))).data

    cdef bint solve(self, Matrix even, Matrix odd) noexcept nogil:
        """False if O is singular."""
        if self.solve_by_parts(even, odd) and self.is_accurate(even, odd):
            return True
        return self.solve_with_pivoting(even, odd)

    cdef bint solve_by_parts(self, Matrix even, Matrix odd) noexcept nogil:
        """Eliminate the imaginary part of the ratio X + i Y, for O = A + i B."""
        cdef Py_ssize_t m = self.m
        cdef Matrix a = real_part(odd), b = imaginary_part(odd)
        cdef Matrix x = real_part(self.ratio), y = imaginary_part(self.ratio)
        cdef Matrix inverse = part(self.scratch, 0, 0, m, m), p = part(self.scratch, m, 0, m, m)
        cdef Matrix right_side = part(self.scratch, 2 * m, 0, m, m)
        # P = (-A)^-1 B;  T = (-A)^-1 Im E
        copy(a, inverse)
        if not invert_unpivoted(inverse, self.work):
            return False
        gemm(inverse, b, p)
        gemm(inverse, imaginary_part(even), y)
        # X = (-(A - B P))^-1 (Re E - B T);  Y = T + P X
        copy(a, inverse)
        gemm(b, p, inverse, keep=1, scale=-1)
        if not invert_unpivoted(inverse, self.work):
            return False
        copy(real_part(even), right_side)
        gemm(b, y, right_side, keep=1, scale=-1)
        gemm(inverse, right_side, x)
        gemm(p, x, y, keep=1)
        return True

    cdef bint is_accurate(self, Matrix even, Matrix odd) noexcept nogil:
        """Whether (E + O ratio) v is rounding noise, for the sample v."""
        cdef Py_ssize_t m = self.m, i
        cdef double* image = self.work
        cdef double* residual = self.work + 2 * m
        cdef double* crossed = self.work + 4 * m
        matvec(self.ratio, self.sample, image)
        matvec(even, self.sample, residual)
        cdef double size = norm(odd) * norm(packed(image, 2 * m, 1))
        matvec(odd, image, residual, keep=1)
        matvec(odd, image + m, crossed)
        for i in range(m):
            residual[i] -= crossed[m + i]
            residual[m + i] += crossed[i]
        return norm(packed(residual, 2 * m, 1)) <= BACKWARD_ERROR * size

    cdef bint solve_with_pivoting(self, Matrix even, Matrix odd) noexcept nogil:
        """[X; Y] = (-[[A, -B], [B, A]])^-1 [Re E; Im E]."""
        cdef Py_ssize_t m = self.m
        cdef Matrix whole = packed(self.scratch.data, 2 * m, 2 * m)
        fill(whole, 0)
        copy(odd, part(whole, 0, 0, 2 * m, m))
        add(imaginary_part(odd), part(whole, 0, m, m, m), -1)
        copy(real_part(odd), part(whole, m, m, m, m))
        if not invert_negated(whole, self.work):
            return False
        gemm(whole, even, self.ratio)
        return True


def reduce_at(even, odd, const double complex[::1] points, Monitor monitor):
    """Overwrite odd[j] with z O - E O^-1 E at z = points[j]; false if some O is singular.

    `even` and `odd` are (n, 2 m, m), for n points.
    """
    cdef Stack evens = stack_of(even), odds = stack_of(odd)
    cdef Py_ssize_t m = odds.cols, j, entry
    if not even.shape == odd.shape == (len(points), 2 * m, m):
        raise ValueError("the values do not fit the points")
    cdef ComplexSolver solver = ComplexSolver(m)
    cdef Matrix e, o
    cdef double cosine, sine, real, imaginary
    cdef bint nonsingular = True
    with nogil:
        for j in range(odds.count):
            e, o = block(evens, j), block(odds, j)
            nonsingular = solver.solve(e, o)
            if not nonsingular:
                break
            # O = z O
            cosine, sine = points[j].real, points[j].imag
            for entry in range(m * m):
                real, imaginary = o.data[entry], o.data[m * m + entry]
                o.data[entry] = cosine * real - sine * imaginary
                o.data[m * m + entry] = sine * real + cosine * imaginary
            # O += E (X + i Y)
            gemm(e, real_part(solver.ratio), o, keep=1)
            gemm(imaginary_part(e), imaginary_part(solver.ratio), real_part(o), keep=1, scale=-1)
            gemm(real_part(e), imaginary_part(solver.ratio), imaginary_part(o), keep=1)
            monitor.poll()
    return nonsingular


def largest_entries(series):
    """The largest absolute entry (K,) of each block of `series` (K, m, m)."""
    cdef Stack stack = stack_of(series)
    result = new_vector(stack.count)
    cdef double* sizes = vector_of(result, stack.count)
    cdef blas_int size = <blas_int>(stack.rows * stack.cols), one = 1
    cdef double* entries
    cdef Py_ssize_t k
    with nogil:
        for k in range(stack.count):
            entries = block(stack, k).data
            sizes[k] = fabs(entries[max(idamax(&size, entries, &one), 1) - 1])
    return result

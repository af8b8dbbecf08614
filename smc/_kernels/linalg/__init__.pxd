# Row-major matrix views over SciPy's BLAS and LAPACK. Storage order is handled here only.

cimport numpy as cnp

# The integer of SciPy's Cython BLAS; 64 bits wide only in an ILP64 build of SciPy.
ctypedef int blas_int

cdef struct Matrix:
    double* data
    Py_ssize_t rows
    Py_ssize_t cols
    Py_ssize_t stride  # entries from one row to the next

cdef struct Stack:  # `count` contiguous matrices of one shape
    double* data
    Py_ssize_t count
    Py_ssize_t rows
    Py_ssize_t cols


cdef inline Matrix packed(double* data, Py_ssize_t rows, Py_ssize_t cols) noexcept nogil:
    cdef Matrix a
    a.data, a.rows, a.cols, a.stride = data, rows, cols, cols
    return a


cdef inline Matrix part(
    Matrix a, Py_ssize_t top, Py_ssize_t left, Py_ssize_t rows, Py_ssize_t cols
) noexcept nogil:
    a.data, a.rows, a.cols = a.data + top * a.stride + left, rows, cols
    return a


cdef inline Matrix block(Stack stack, Py_ssize_t k) noexcept nogil:
    return packed(stack.data + k * stack.rows * stack.cols, stack.rows, stack.cols)


cdef inline double* row(Matrix a, Py_ssize_t i) noexcept nogil:
    return a.data + i * a.stride


# Views of C-contiguous float64 arrays. The caller keeps the array alive.
cdef double* vector_of(cnp.ndarray array, Py_ssize_t size) except NULL
cdef Matrix matrix_of(cnp.ndarray array) except *
cdef Stack stack_of(cnp.ndarray array) except *
cdef cnp.ndarray new_matrix(Py_ssize_t rows, Py_ssize_t cols)
cdef cnp.ndarray new_stack(Py_ssize_t count, Py_ssize_t rows, Py_ssize_t cols)
cdef cnp.ndarray new_vector(Py_ssize_t size)


cdef class Workspace:
    cdef list arrays
    cdef double[256] store
    cdef Py_ssize_t used
    cdef double* take(self, Py_ssize_t size) noexcept
    cdef double* vector(self, Py_ssize_t size) except NULL
    cdef Matrix matrix(self, Py_ssize_t rows, Py_ssize_t cols) except *


cdef void fill(Matrix a, double value) noexcept nogil
cdef void copy(Matrix a, Matrix out) noexcept nogil
cdef void add(Matrix a, Matrix out, double scale=*) noexcept nogil
cdef void add_to_diagonal(Matrix a, double value) noexcept nogil
cdef void scale_rows(Matrix a, const double* factors) noexcept nogil
cdef void flush_tiny(Matrix a, double floor) noexcept nogil
cdef double total(const double* x, Py_ssize_t size) noexcept nogil
cdef double dot(const double* x, const double* y, Py_ssize_t size) noexcept nogil
cdef void add_row_sums(Matrix a, double* out, double scale=*) noexcept nogil
cdef double norm(Matrix a) noexcept nogil
cdef double distance(Matrix a, Matrix b) noexcept nogil
cdef void polynomial(Stack blocks, double z, Matrix out) noexcept nogil

# out = scale * a b + keep * out. A large operand that is sparse is found out, and costs little.
cdef void gemm(Matrix a, Matrix b, Matrix out, double keep=*, double scale=*) noexcept nogil
# out = a x + keep * out, and out = x a + keep * out
cdef void matvec(Matrix a, const double* x, double* out, double keep=*) noexcept nogil
cdef void vecmat(const double* x, Matrix a, double* out, double keep=*) noexcept nogil
# b = L^-1 b with the lower triangle of `lu`; b = b U^-1 with its unit upper triangle
cdef void divide_by_lower(Matrix lu, Matrix b) noexcept nogil
cdef void divide_by_unit_upper(Matrix b, Matrix lu) noexcept nogil
# a = (-a)^-1 with pivoting; false if singular. `work` holds pivoted_work(n) doubles.
cdef Py_ssize_t pivoted_work(Py_ssize_t n) noexcept nogil
cdef bint invert_negated(Matrix a, double* work) noexcept nogil
# x = x a^-1, destroying a; false if singular. `work` holds n doubles.
cdef bint divide_row(double* x, Matrix a, double* work) noexcept nogil


# Gaussian elimination of Grassmann, Taksar and Heyman.
#
# A matrix holds rates off its diagonal. Its diagonal is never read: row i loses its
# off-diagonal sum plus row_defect[i]. If that is >= 0 nothing is ever subtracted, so every entry
# of every result has a small relative error. A pivot that is not positive ends the elimination.
#
# The factors are those of Crout: L (rates, with minus the pivots on the diagonal) and a unit
# upper triangle U (minus probabilities). Neither can overflow.


# Factor the square `a` in place; return the number of good pivots. Overwrites `row_defect`.
# With a NULL row_defect the diagonal is used as it stands. `work` holds 2 n + 512 doubles.
cdef Py_ssize_t factor(Matrix a, double* row_defect, double* work) noexcept nogil

# Eliminate the first `count` states of `a`, which may have more columns than rows and has no
# row defect; return the number of good pivots. If all are good, a[count:, count:] holds the rates
# of the censored chain. `work` holds 3 count + 512 doubles.
cdef Py_ssize_t eliminate(Matrix a, Py_ssize_t count, double* work) noexcept nogil

# From pi[count:a.rows] and the eliminated `a`, fill pi[:count]. False if an entry came near
# underflow or overflow, so that the result cannot be trusted.
cdef bint back_substitute(Matrix a, Py_ssize_t count, double* pi) noexcept nogil

# x = (-a)^-1 x and x = x (-a)^-1, from the factors.
cdef void solve_column(Matrix lu, double* x) noexcept nogil
cdef void solve_row(double* x, Matrix lu) noexcept nogil

# a = (-a)^-1 in place, in matrix products; false at a bad pivot. Overwrites `row_defect`.
cdef Py_ssize_t invert_work(Py_ssize_t n) noexcept nogil
cdef bint invert(Matrix a, double* row_defect, double* work) noexcept nogil


# Status of a kernel's iteration. Python turns the failures into ConvergenceError.
cpdef enum Outcome:
    CONVERGED = 0
    ITERATION_LIMIT = 1
    DIVERGED = 2
    SINGULAR = 3
    STALLED = 4


cdef class Monitor:
    cdef double* rows
    cdef Py_ssize_t capacity
    cdef readonly Py_ssize_t count
    cdef double started
    cdef double polled
    cdef object callback
    cdef bint has_callback

    # Log one iteration, run the callback and let Ctrl-C through.
    cdef int note(self, double error, Py_ssize_t roots=*) except -1 nogil
    # Let Ctrl-C through, in long work that is not an iteration.
    cdef int poll(self) except -1 nogil

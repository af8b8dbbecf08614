"""Drivers for x = F(x): plain iteration, and Anderson's acceleration of it.

With the residuals f_n = F(x_n) - x_n, and the latest d differences of residuals and of images as
the columns of Df and DF, Anderson's step is

    x_(n + 1) = F(x_n) - DF c,    where c minimises |f_n - Df c|.

On a linear map that is GMRES. For N unknowns it adds 6 d N operations to a step of F.

Anderson (1965), in the form of Walker and Ni (2011).
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from smc._kernels.linalg cimport (
    Matrix, Monitor, Outcome, Workspace, add, copy, distance, dot, matrix_of, matvec, new_matrix,
    norm, packed, part, row, vecmat,
)

cdef enum:
    # Steps without progress after which an iteration has reached rounding noise, or is stuck.
    NOISE_PATIENCE = 6
    PATIENCE = 60

# A step this small, relative to the iterate, may be rounding noise.
cdef double NOISE = 2e-13
# An image need only be right to this share of the latest step.
cdef double FORCING = 1e-2
# Added to the unit diagonal of Anderson's normal equations.
cdef double RIDGE = 1e-13
# In entrywise mode, smaller entries are judged on this absolute scale.
cdef double SMALLEST_ENTRY = 1e-16


cdef class Map:
    """A function F from `rows` by `cols` matrices to the same."""

    cdef bint apply(self, Matrix x, Matrix out) noexcept nogil:
        return False

    cdef void allow(self, double error) noexcept nogil:
        pass


cdef Matrix start_of(Map step, start) except *:
    cdef Matrix x = matrix_of(start)
    if x.rows != step.rows or x.cols != step.cols:
        raise ValueError(f"the start must be {step.rows} by {step.cols}")
    return x


def iterate(Map step, start, double tol, Py_ssize_t max_iter, Monitor monitor):
    """Iterate until the distance to the limit, judged by the rate, is below `tol`.

    `start` is (step.rows, step.cols). Returns the last iterate and the outcome. The trace holds the
    step sizes.
    """
    cdef Workspace space = Workspace()
    result = new_matrix(step.rows, step.cols)
    cdef Matrix x = matrix_of(result), image = space.matrix(step.rows, step.cols)
    cdef double change, previous = 0, least = INFINITY, size
    cdef Py_ssize_t count, least_at = 0
    cdef Outcome outcome = Outcome.ITERATION_LIMIT
    copy(start_of(step, start), x)
    with nogil:
        for count in range(max_iter):
            if not step.apply(x, image):
                outcome = Outcome.SINGULAR
                break
            change, size = distance(x, image), norm(image)
            monitor.note(change)
            if not size < 1e100:
                outcome = Outcome.DIVERGED
                break
            copy(image, x)
            if change < least:
                least, least_at = change, count
            # At rate r = change / previous, the limit is change / (1 - r) away.
            if (
                change <= DBL_EPSILON * size
                or change * previous <= tol * (previous - change) and change < previous
                or change <= NOISE * size and count - least_at >= PATIENCE
            ):
                outcome = Outcome.CONVERGED
                break
            previous = change
    return result, outcome


cdef bint solve_normal_equations(Matrix gram, Matrix factor, double* x) noexcept nogil:
    """x = (gram + RIDGE I)^-1 x, by Cholesky's method: too small a system for LAPACK."""
    cdef Py_ssize_t n = gram.rows, i, j
    cdef double pivot
    for i in range(n):
        for j in range(i):
            pivot = row(gram, i)[j] - dot(row(factor, i), row(factor, j), j)
            row(factor, i)[j] = pivot / row(factor, j)[j]
        pivot = row(gram, i)[i] + RIDGE - dot(row(factor, i), row(factor, i), i)
        if not pivot > 0:
            return False
        row(factor, i)[i] = sqrt(pivot)
        x[i] = (x[i] - dot(row(factor, i), x, i)) / row(factor, i)[i]
    for i in reversed(range(n)):
        x[i] /= row(factor, i)[i]
        for j in range(i):
            x[j] -= row(factor, i)[j] * x[i]
    return True


cdef class History:
    """The columns of Df, at unit length, and of -DF, each as the rows of a (depth, size) matrix."""

    cdef Workspace space
    cdef Matrix residuals, images, gram, factor
    cdef double* last_residual
    cdef double* last_image
    cdef double* mix
    cdef Py_ssize_t seen

    def __cinit__(self, Py_ssize_t depth, Py_ssize_t size):
        self.space = Workspace()
        self.residuals, self.images = self.space.matrix(depth, size), self.space.matrix(depth, size)
        self.gram, self.factor = self.space.matrix(depth, depth), self.space.matrix(depth, depth)
        self.last_residual, self.last_image = self.space.vector(size), self.space.vector(size)
        self.mix = self.space.vector(depth)

    cdef void extrapolate(self, Matrix residual, Matrix image, Matrix out) noexcept nogil:
        """out = the combination of recent images whose residual is least."""
        cdef Py_ssize_t size = self.residuals.cols, used = min(self.seen, self.residuals.rows), j
        cdef Py_ssize_t slot = max(self.seen - 1, 0) % self.residuals.rows
        cdef double* newest = row(self.residuals, slot)
        cdef double length
        for j in range(size):
            newest[j] = residual.data[j] - self.last_residual[j]
            row(self.images, slot)[j] = self.last_image[j] - image.data[j]
        copy(residual, packed(self.last_residual, image.rows, image.cols))
        copy(image, packed(self.last_image, image.rows, image.cols))
        copy(image, out)
        self.seen += 1
        length = sqrt(dot(newest, newest, size))
        if used == 0 or length == 0:
            self.seen = 1
            return
        length = 1 / length
        for j in range(size):
            newest[j] *= length
            row(self.images, slot)[j] *= length
        # The new row and column of Df' Df;  c = (Df' Df)^-1 Df' f;  out = F(x) - DF c
        matvec(part(self.residuals, 0, 0, used, size), newest, row(self.gram, slot))
        for j in range(used):
            row(self.gram, j)[slot] = row(self.gram, slot)[j]
        matvec(part(self.residuals, 0, 0, used, size), residual.data, self.mix)
        if solve_normal_equations(part(self.gram, 0, 0, used, used), self.factor, self.mix):
            vecmat(self.mix, part(self.images, 0, 0, used, size), out.data, keep=1)
        else:
            self.seen = 1


cdef double relative_size(Matrix residual, Matrix x, Matrix scale, bint rescale) noexcept nogil:
    """The largest entry of `residual` relative to x. With `rescale`, divide it by `scale`."""
    cdef Py_ssize_t j
    cdef double largest = 0
    for j in range(x.rows * x.cols):
        largest = max(largest, fabs(residual.data[j]) / (fabs(x.data[j]) + SMALLEST_ENTRY))
        if rescale:
            residual.data[j] /= fabs(scale.data[j]) + SMALLEST_ENTRY
    return largest


def accelerate(
    Map step, start, Py_ssize_t depth, double tol, Py_ssize_t max_iter, Monitor monitor,
    bint entrywise, bint nonnegative,
):
    """Iterate with Anderson's acceleration until a step is below `tol`.

    `start` is (step.rows, step.cols), and `depth` is d.
    A `nonnegative` iteration is kept so, or it might settle on another solution.
    A step is measured in norm, or `entrywise` relative to each entry. Returns the best image,
    the outcome, and the entrywise size of the step that gave that image.
    """
    cdef Py_ssize_t rows = step.rows, cols = step.cols, count, j, progress_at = 0
    cdef Workspace space = Workspace()
    result = new_matrix(rows, cols)
    cdef Matrix best = matrix_of(result), first = start_of(step, start)
    cdef Matrix x = space.matrix(rows, cols), image = space.matrix(rows, cols)
    cdef Matrix residual = space.matrix(rows, cols), best_residual = space.matrix(rows, cols)
    cdef History history = History(depth, rows * cols)
    cdef double change, least = INFINITY, milestone = INFINITY
    cdef Outcome outcome = Outcome.ITERATION_LIMIT
    with nogil:
        copy(first, x)
        copy(first, best)
        copy(first, best_residual)
        for count in range(max_iter):
            step.allow(0 if entrywise or count == 0 else max(FORCING * least, DBL_EPSILON / 8))
            if not step.apply(x, image) or not norm(image) < 1e100:
                if history.seen <= 1:
                    outcome = Outcome.SINGULAR
                    break
                # The extrapolation left the domain of F: go on from the best point, afresh.
                history.seen = 0
                copy(best, x)
                continue
            copy(image, residual)
            add(x, residual, -1)
            if entrywise:
                change = relative_size(residual, image, first, True)
            else:
                change = norm(residual) / max(norm(image), 1e-300)
            monitor.note(change)
            if change < least:
                least = change
                copy(image, best)
                copy(residual, best_residual)
            if change < milestone / 2:
                milestone, progress_at = change, count
            if change <= tol or least <= NOISE and count - progress_at >= NOISE_PATIENCE:
                outcome = Outcome.CONVERGED
                break
            if count - progress_at >= PATIENCE:
                outcome = Outcome.STALLED
                break
            history.extrapolate(residual, image, x)
            if nonnegative:
                for j in range(rows * cols):
                    x.data[j] = max(x.data[j], 0)
        if not entrywise:
            least = relative_size(best_residual, best, best, False)
    return result, outcome, least

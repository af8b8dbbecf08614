"""The levels of MAP/PH/c in which a server is free, censored from level 0 upwards.

Watched from level k on, the chain has within level k the rates L_k = local_k + X_k up_(k-1), where
X_k = down_k (-L_(k-1))^-1. Then π_(k-1) = π_k X_k. Nothing is subtracted.
"""


cdef cnp.ndarray zeros(Py_ssize_t rows, Py_ssize_t columns):
    cdef cnp.ndarray result = new_matrix(rows, columns)
    fill(matrix_of(result), 0)
    return result


cdef cnp.ndarray kron(left, right, Py_ssize_t rows, Py_ssize_t columns):
    cdef cnp.ndarray result = zeros(rows, columns)
    add_kronecker(result, left, right)
    return result


cdef class LowerLevels:
    """From the arrivals `d0` and `d1`, and the lists of `Servers`.

    Attributes
    ----------
    local, up, down : L_(c-1) and the blocks between the levels c - 1 and c. They are the boundary
        of a QBD. `local` is None if some phase of a lower level never rises.
    """

    cdef readonly object local, up, down
    cdef list steps
    cdef Py_ssize_t phases, states

    def __cinit__(self, d0, d1, list working, list finishing, list starting):
        cdef Py_ssize_t m = len(d0), servers = len(starting), size = m, above, k
        cdef Monitor monitor = Monitor.__new__(Monitor)
        self.steps, self.phases, self.states = [], m, 0
        local = zeros(m, m)
        for k in range(servers):
            above, self.states = m * len(working[k + 1]), self.states + size
            add_kronecker(local, d0, None)
            add_kronecker(local, None, working[k])
            self.up = kron(d1, starting[k], size, above)
            self.down = kron(None, finishing[k + 1], above, size)
            rising = row_sums(self.up)
            if k == servers - 1:
                set_diagonal(local, rising)
                self.local = local
                return
            times = gth_inverse(local, rising)
            if times is None:
                return
            self.steps.append(matmul(self.down, times))
            local, size = matmul(self.steps[k], self.up), above
            monitor.poll()

    def probabilities(self, last):
        """The levels below c, given that the QBD has the probabilities `last` in level c - 1.

        Returns them in one vector, their (c, m) sums by arrival phase, and the probability of the
        QBD's levels. Each level has an exponent of its own until all are known.
        """
        cdef Py_ssize_t servers = len(self.steps) + 1, m = self.phases, size = len(last), k, i
        levels, by_phase = new_vector(self.states), new_matrix(servers, m)
        scales = new_vector(servers)
        cdef double* end = vector_of(levels, self.states) + self.states
        cdef double* level = end - size
        cdef double* exponents = vector_of(scales, servers)
        cdef Matrix masses = matrix_of(by_phase), step
        cdef double mass, highest = 0
        cdef int exponent
        memcpy(level, vector_of(last, size), size * sizeof(double))
        exponents[servers - 1] = 0
        for k in range(servers - 2, -1, -1):
            step = matrix_of(self.steps[k])
            if step.rows != size:
                raise ValueError("the probabilities do not fit the last level")
            vecmat(level, step, level - step.cols)
            level, size = level - step.cols, step.cols
            frexp(total(level, size), &exponent)
            scale(level, size, 1, -exponent)
            exponents[k] = exponents[k + 1] + exponent
            highest = max(highest, exponents[k])

        mass = ldexp(1, <int>-highest)
        for k in range(servers - 1):
            size = matrix_of(self.steps[k]).cols
            mass += ldexp(total(level, size), <int>(exponents[k] - highest))
            level += size
        level = end - self.states
        for k in range(servers):
            size = end - level if k == servers - 1 else matrix_of(self.steps[k]).cols
            scale(level, size, 1 / mass, <int>(exponents[k] - highest))
            for i in range(m):
                row(masses, k)[i] = total(level + i * (size // m), size // m)
            level += size
        return levels, by_phase, ldexp(1 / mass, <int>-highest)


cdef void scale(double* x, Py_ssize_t size, double factor, int exponent) noexcept:
    cdef Py_ssize_t i
    for i in range(size):
        x[i] = ldexp(x[i] * factor, exponent)

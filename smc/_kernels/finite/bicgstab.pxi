"""The vector work of BiCGSTAB on the Gauss-Seidel operator, fused with its sweeps."""

from libc.math cimport fabs
from libc.string cimport memcpy

import numpy as np

from smc._kernels.sparse cimport Rows, row_times, rows_of


cdef class BicgstabPart:
    """One part's share of the work on x - H x = H y - y, where H is a sweep of `incoming`.

    The part owns the states first:end, and their jumps come from the states low:high. All parts
    share the (n,) residual r and direction p, and must end one method before any begins the next.
    Inner products weigh state i by 1 / y_i^2, so that all sizes are relative ones.
    """

    cdef object incoming
    cdef Rows a
    cdef Py_ssize_t first, end, low, high
    cdef double[::1] r, p, weight, shadow, x, swept_p, swept_r

    def __init__(self, incoming, double[::1] r, double[::1] p, part, window):
        self.incoming, self.a, self.r, self.p = incoming, rows_of(incoming), r, p
        (self.first, self.end), (self.low, self.high) = part, window
        # These are indexed by state too. Their pages outside the window are never touched.
        self.weight, self.shadow, self.x, self.swept_p, self.swept_r = [
            np.empty(self.high) for _ in range(5)
        ]

    cdef void copy_others(self, const double* shared, double* own) noexcept nogil:
        memcpy(own + self.low, shared + self.low, (self.first - self.low) * sizeof(double))
        memcpy(own + self.end, shared + self.end, (self.high - self.end) * sizeof(double))

    def begin(self, const double[::1] y, const double[::1] swept, double significant):
        """x = 0 and r = p = shadow = swept - y. Returns (shadow, r) and the largest |r|."""
        cdef Py_ssize_t i
        cdef double rho = 0, largest = 0, relative
        with nogil:
            for i in range(self.first, self.end):
                self.weight[i], self.x[i] = 1 / max(y[i], swept[i], significant), 0
                self.r[i] = self.p[i] = self.swept_p[i] = swept[i] - y[i]
                relative = self.r[i] * self.weight[i]
                self.shadow[i] = relative * self.weight[i]
                rho += relative * relative
                largest = max(largest, fabs(relative))
        return rho, largest

    def sweep_direction(self):
        """Find H p. Returns (shadow, v), with v = p - H p."""
        cdef Py_ssize_t i
        cdef double total = 0
        cdef double* swept = &self.swept_p[0]
        cdef const double* p = &self.p[0]
        cdef const double* shadow = &self.shadow[0]
        cdef Rows a = self.a
        with nogil:
            self.copy_others(p, swept)
            for i in range(self.first, self.end):
                swept[i] = row_times(a, i, swept)
                total += shadow[i] * (p[i] - swept[i])
        return total

    def half_step(self, double alpha):
        """r -= alpha v."""
        cdef Py_ssize_t i
        cdef double* r = &self.r[0]
        cdef double* swept_r = &self.swept_r[0]
        cdef const double* p = &self.p[0]
        cdef const double* swept_p = &self.swept_p[0]
        with nogil:
            for i in range(self.first, self.end):
                r[i] = swept_r[i] = r[i] - alpha * (p[i] - swept_p[i])

    def sweep_residual(self):
        """Find H r. Returns (t, r), (t, t), (shadow, r) and (shadow, t), with t = r - H r."""
        cdef Py_ssize_t i
        cdef double t_r = 0, t_t = 0, shadow_r = 0, shadow_t = 0, t
        cdef double* swept = &self.swept_r[0]
        cdef const double* r = &self.r[0]
        cdef const double* shadow = &self.shadow[0]
        cdef const double* weight = &self.weight[0]
        cdef Rows a = self.a
        with nogil:
            self.copy_others(r, swept)
            for i in range(self.first, self.end):
                swept[i] = row_times(a, i, swept)
                t = r[i] - swept[i]
                shadow_r += shadow[i] * r[i]
                shadow_t += shadow[i] * t
                t *= weight[i]
                t_r += t * (r[i] * weight[i])
                t_t += t * t
        return t_r, t_t, shadow_r, shadow_t

    def full_step(self, double alpha, double omega, double beta):
        """x += alpha p + omega r;  r -= omega t;  p = r + beta (p - omega v).

        Returns the largest |r| and |x|.
        """
        cdef Py_ssize_t i
        cdef double residual = 0, correction = 0, x, r, p
        with nogil:
            for i in range(self.first, self.end):
                r, p = self.r[i], self.p[i]
                x = self.x[i] + alpha * p + omega * r
                r -= omega * (r - self.swept_r[i])
                p = r + beta * (p - omega * (p - self.swept_p[i]))
                self.x[i], self.r[i], self.p[i], self.swept_p[i] = x, r, p, p
                residual = max(residual, fabs(r) * self.weight[i])
                correction = max(correction, fabs(x) * self.weight[i])
        return residual, correction

    def correct(self, double[::1] y, double least_share):
        """y = |y + x + r|, which is H (y + x), but at least `least_share` of y."""
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.first, self.end):
                y[i] = max(fabs(y[i] + (self.x[i] + self.r[i])), least_share * y[i])

"""Logarithmic reduction for A_-1 + A_0 G + A_1 G^2 = 0.

L = K A_-1 and H = K A_1, with K = (-A_0)^-1, are the next steps down and up of the chain that is
watched on every 2^n-th level. Starting from G = L and T = H, each step is

    K = (I - L H - H L)^-1;    L = K L^2;    H = K H^2;    G += T L;    T = T H.

So G gathers the passages that stay below level 2^n, and T is the chance of reaching that level. A
step is one inverse and eight products: 18 m^3 operations. It converges like cyclic reduction.

Latouche and Ramaswami, "A logarithmic reduction algorithm for quasi-birth-death processes",
J. Appl. Probab. 30 (1993).
"""

from libc.math cimport INFINITY
from libc.string cimport memcpy

from smc._kernels.linalg cimport (
    Matrix, Monitor, Outcome, add, add_to_diagonal, block, copy, gemm, matrix_of, matvec,
    new_matrix, norm,
)


cdef tuple logarithmic_reduction(Reduction r, double tol, Py_ssize_t max_iter, Monitor monitor):
    cdef Py_ssize_t m = r.m, step
    result = new_matrix(m, m)
    cdef Matrix g = matrix_of(result), rises = r.spare, climb = r.space.matrix(m, m)  # G, H and T
    cdef double* lost = r.space.vector(m)
    cdef double error
    cdef Outcome outcome = Outcome.ITERATION_LIMIT
    with nogil:
        copy(block(r.blocks, 0), r.down)
        copy(block(r.blocks, 1), r.local)
        copy(block(r.blocks, 2), r.up)
        copy(r.down, g)
        for step in range(max_iter):
            # L = K A_-1;  H = K A_1
            if not r.invert_local():
                outcome = Outcome.SINGULAR
                break
            r.product(r.inverse, r.down, r.falls)
            r.product(r.inverse, r.up, rises)
            matvec(r.inverse, r.row_defect, lost)
            # G += T L, with the change kept in `down`;  T = T H
            if step == 0:
                copy(r.falls, g)
                copy(r.falls, r.down)
                copy(rises, climb)
            else:
                gemm(climb, r.falls, r.down)
                add(r.down, g)
                r.product(climb, rises, r.up)
                climb, r.up = r.up, climb
            error = norm(climb) * r.reach()
            monitor.note(error)
            if not error < INFINITY:
                outcome = Outcome.DIVERGED
                break
            if r.has_settled(error, tol, step, r.down, g):
                outcome = Outcome.CONVERGED
                break
            # A_0 = L H + H L - I;  A_-1 = L^2;  A_1 = H^2;  d = (I + L + H) K d
            gemm(r.falls, rises, r.local)
            gemm(rises, r.falls, r.local, keep=1)
            add_to_diagonal(r.local, -1)
            r.product(r.falls, r.falls, r.down)
            r.product(rises, rises, r.up)
            memcpy(r.row_defect, lost, m * sizeof(double))
            matvec(r.falls, lost, r.row_defect, keep=1)
            matvec(rises, lost, r.row_defect, keep=1)
    return result, outcome

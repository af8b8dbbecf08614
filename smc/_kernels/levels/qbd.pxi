"""The distribution of a QBD in one call, where nothing unusual has to be decided."""

cimport numpy as cnp
from libc.math cimport INFINITY

from smc._kernels.linalg cimport (
    Matrix, block, copy, dot, gemm, matrix_of, new_matrix, stack_of, vecmat, vector_of,
)

from smc._kernels.linalg import gth_inverse, gth_stationary


def qbd_renewal(blocks, r, u, process, boundary, double tolerance, renewal_type):
    """Level 0 and the renewal form of a stable QBD.

    blocks : (3, m, m).  r, u : (m, m).  process : the chain's PhaseProcess.
    boundary : B_0 (n, n), B_1 (1, n, m) and B_-1 (1, m, n); None if it reflects.

    Returns π_0, (n,), and a `renewal_type` of π_1 as (1, m), R as (1, m, m), and (I - R)^-1.
    Returns None unless the phases all communicate, the balance of R holds to `tolerance` a phase,
    level 0 surely has one closed class, and nothing overflows.
    """
    if not process.irreducible:
        return None
    alpha = process.alpha
    cdef double drift = process.classes[0].drift
    cdef Py_ssize_t m = len(alpha)
    r, u = cnp.PyArray_GETCONTIGUOUS(r), cnp.PyArray_GETCONTIGUOUS(u)
    rates, falls = ladder_of(blocks, u)
    lowest, connected = gth_stationary(rates, True)
    # α (I - R) = -drift · lowest / (lowest A_-1 1)
    cdef double falling = dot(vector_of(lowest, m), vector_of(falls, m), m)
    fundamental, mismatch = inverse_by_balance(r, alpha, lowest, -drift / falling)
    if not mismatch <= tolerance * m:
        return None
    if boundary is None:
        # π_0 is stationary for the ladder, and π_1 = π_0 R.
        level0, first_step = lowest, r
    else:
        inverse = gth_inverse(u, falls)
        if inverse is None:
            return None
        first_step, rates = through_level_1(boundary, matrix_of(inverse))
        level0, connected = gth_stationary(rates, True)
    if not connected:
        return None
    level1 = new_matrix(1, m)
    vecmat(vector_of(level0, len(first_step)), matrix_of(first_step), matrix_of(level1).data)
    if not normalise(level0, level1, fundamental) < INFINITY:
        return None
    cdef cnp.npy_intp[3] shape = [1, m, m]
    cdef cnp.PyArray_Dims dimensions
    dimensions.ptr, dimensions.len = shape, 3
    steps = cnp.PyArray_Newshape(r, &dimensions, cnp.NPY_CORDER)
    return level0, new_tuple(renewal_type, (level1, steps, fundamental))


cdef tuple through_level_1(boundary, Matrix inverse):
    """B_1 N, (n, m), and the rates B_0 + B_1 N B_-1 of the chain watched in level 0, (n, n)."""
    local, ups, downs = boundary
    cdef Matrix stays = matrix_of(local)
    cdef Matrix up = block(stack_of(ups), 0), down = block(stack_of(downs), 0)
    cdef Py_ssize_t n = stays.rows, m = inverse.rows
    if not (n == stays.cols == up.rows == down.cols and m == up.cols == down.rows):
        raise ValueError("the boundary does not fit the blocks")
    first_step, rates = new_matrix(n, m), new_matrix(n, n)
    cdef Matrix step = matrix_of(first_step), censored = matrix_of(rates)
    with nogil:
        gemm(up, inverse, step)
        copy(stays, censored)
        gemm(step, down, censored, keep=1)
    return first_step, rates

"""From level 0 upwards, pi_k = pi_(k-1) R_k in extended range."""

from smc._core.extended_range import RECORD

from libc.math cimport isfinite
from libc.stdint cimport INT64_MIN, int64_t
from libc.string cimport memset

from smc._kernels.extended_range cimport Extended, extended, plus


def propagate(
    const double[::1] level0, const int32_t[::1] offsets, const uint8_t[::1] rising,
    const double[::1] steps,
):
    """All levels, as an array of type RECORD. None if an R_k has overflowed.

    The levels span more than the range of a double, and so may the phases of one level, of which
    a small one can carry the mass higher up. So the phases are multiplied exponent by exponent.
    """
    cdef Py_ssize_t levels = offsets.shape[0] - 1, k, i, j, m
    records = np.zeros(offsets[levels], RECORD)
    cdef Extended[::1] pi = records
    cdef double[::1] product = np.empty(np.diff(offsets).max())
    cdef const double* step = &steps[0]
    cdef const double* step_row = step
    cdef int64_t scale, following
    cdef bint finite = True
    with nogil:
        for i in range(offsets[1]):
            pi[i] = extended(level0[i], 0)
        for k in range(1, levels):
            m, following = offsets[k + 1] - offsets[k], INT64_MIN
            for i in range(offsets[k - 1], offsets[k]):
                if rising[i] and pi[i].mantissa:
                    following = max(following, pi[i].exponent)
            while following != INT64_MIN:
                scale, following, step_row = following, INT64_MIN, step
                memset(&product[0], 0, m * sizeof(double))
                for i in range(offsets[k - 1], offsets[k]):
                    if not rising[i]:
                        continue
                    if pi[i].mantissa and pi[i].exponent < scale:
                        following = max(following, pi[i].exponent)
                    elif pi[i].mantissa and pi[i].exponent == scale:
                        add_multiple(pi[i].mantissa, step_row, &product[0], m)
                    step_row += m
                for j in range(m):
                    finite &= isfinite(product[j]) != 0
                    pi[offsets[k] + j] = plus(pi[offsets[k] + j], extended(product[j], scale))
            if not finite:
                break
            for i in range(offsets[k - 1], offsets[k]):
                step += rising[i] * m
    return records if finite else None

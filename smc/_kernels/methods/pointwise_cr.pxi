"""The work that point-wise cyclic reduction does at each root of unity."""

from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport zgemm
from scipy.linalg.cython_lapack cimport zgetrf, zgetrs

from smc._kernels.linalg cimport Workspace, blas_int
from smc._kernels.linalg cimport Monitor


def reduce_at(
    double complex[:, :, ::1] even,
    double complex[:, :, ::1] odd,
    double complex[::1] points,
    Monitor monitor,
):
    """Overwrite odd[j] with points[j] odd[j] - even[j] odd[j]^-1 even[j]; false if singular."""
    cdef blas_int m = <blas_int>odd.shape[1], info = 0
    cdef Py_ssize_t size = odd.shape[1] * odd.shape[2], j
    cdef Workspace space = Workspace()
    cdef double complex* lu = <double complex*>space.vector(2 * size)
    cdef double complex* ratio = <double complex*>space.vector(2 * size)
    cdef blas_int* pivots = <blas_int*>space.vector(m)
    cdef double complex minus = -1
    with nogil:
        for j in range(points.shape[0]):
            # LAPACK sees the transposes, so its solve gives even odd^-1.
            memcpy(lu, &odd[j, 0, 0], size * sizeof(double complex))
            memcpy(ratio, &even[j, 0, 0], size * sizeof(double complex))
            zgetrf(&m, &m, lu, &m, pivots, &info)
            if info != 0:
                break
            zgetrs("N", &m, &m, lu, &m, pivots, ratio, &m, &info)
            zgemm(
                "N", "N", &m, &m, &m, &minus, &even[j, 0, 0], &m, ratio, &m,
                &points[j], &odd[j, 0, 0], &m,
            )
            monitor.poll()
    return info == 0

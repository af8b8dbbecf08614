"""Queues: the moves and levels of several servers, and transforms of times under priorities."""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, frexp, hypot, ldexp
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport zgemm
from scipy.linalg.cython_lapack cimport zgetrf, zgetrs

from smc._kernels.linalg cimport (
    Matrix, Monitor, blas_int, fill, matrix_of, new_matrix, new_vector, row, total, vecmat,
    vector_of,
)

import numpy as np

from smc._kernels.linalg import gth_inverse, matmul
from smc._kernels.phase_type import add_kronecker, row_sums, set_diagonal

cnp.import_array()

ctypedef double complex complex_t

include "exits.pxi"
include "servers.pxi"
include "lower_levels.pxi"
include "priorities.pxi"

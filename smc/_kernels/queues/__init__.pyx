"""Queues: the moves of several servers, and the transforms of times under priorities."""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, hypot
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport zgemm
from scipy.linalg.cython_lapack cimport zgetrf, zgetrs

from smc._kernels.linalg cimport (
    Matrix, Monitor, blas_int, fill, matrix_of, new_matrix, row, vector_of,
)

import numpy as np

cnp.import_array()

ctypedef double complex complex_t

include "servers.pxi"
include "priorities.pxi"

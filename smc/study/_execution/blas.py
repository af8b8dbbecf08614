"""How many BLAS threads each process of a run gets."""

import os
from contextlib import AbstractContextManager

import scipy.linalg  # noqa: F401  (a BLAS must be loaded before it can be limited)
from threadpoolctl import threadpool_limits

_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "OMP_NUM_THREADS")


def default_threads() -> int:
    """What the environment asks for, or else one: the ranks already fill the cores."""
    stated = (os.environ.get(name, "") for name in _VARIABLES)
    return next((int(text) for text in stated if text.isdecimal() and int(text) > 0), 1)


def limit_threads(count: int) -> AbstractContextManager[object]:
    """Give every loaded BLAS `count` threads."""
    return threadpool_limits(count, user_api="blas")

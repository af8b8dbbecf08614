"""How far two arrays are apart, whatever the layouts in which files hold them."""

import math

import numpy as np
import scipy.sparse as sp

from smc.errors import InvalidOptionError
from smc.formats._assembly.contents import Matrix, dense, side_by_side, spelled

NORMS = {
    "inf": lambda entries: entries.sum(axis=1).max(),
    "1": lambda entries: entries.sum(axis=0).max(),
    "fro": lambda entries: np.hypot.reduce(
        entries.data if sp.issparse(entries) else entries.ravel()
    ),
    "max": lambda entries: entries.max(),
}


def as_one_matrix(array: Matrix) -> Matrix:
    matrix = array.reshape(-1, *array.shape[-2:]) if array.ndim > 3 else array
    matrix = side_by_side(matrix)
    return dense(matrix).reshape(1, -1) if 1 in matrix.shape else matrix


def norms_of_difference(name: str, first: Matrix, second: Matrix, norm: str) -> dict[str, float]:
    first, second = as_one_matrix(first), as_one_matrix(second)
    if first.shape[0] == second.shape[0] == 1:
        # Two programs truncate the same distribution at different levels.
        length = max(first.shape[1], second.shape[1])
        first, second = (
            np.pad(row, [(0, 0), (0, length - row.shape[1])]) for row in (first, second)
        )
    if first.shape != second.shape:
        raise InvalidOptionError(
            f"{name or 'the matrix'} is {spelled(first.shape)} in one file "
            f"and {spelled(second.shape)} in the other."
        )
    if sp.issparse(first) != sp.issparse(second):
        first, second = dense(first), dense(second)
    with np.errstate(all="ignore"):
        difference, size = (float(NORMS[norm](abs(each))) for each in (first - second, second))
    return {
        "difference": difference,
        "relative": difference / size if size else math.inf if difference else 0.0,
    }

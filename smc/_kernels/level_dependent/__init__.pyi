from typing import Any

import numpy as np
from numpy.typing import NDArray

from smc._types import Array, Indices

class Rows:
    levels: int
    states: int
    squares: int
    below: int
    size: int
    closed: list[int]
    offsets: Indices
    indptr: Indices
    columns: Indices
    rates: Array
    diagonal: Array
    def __init__(self, expected_levels: int = 0, below: int = 0) -> None: ...
    def append(
        self, down: object, local: object, up: object, row_sum: float | None = None
    ) -> bool: ...
    def append_sparse(self, down: Any, local: Any, up: Any, row_sum: float) -> bool: ...

def as_block(value: Any) -> Any: ...
def eliminate(
    indptr: Indices, columns: Indices, rates: Array, offsets: Indices, returns: Array
) -> tuple[Array, NDArray[np.uint8], Array] | None: ...
def band_and_border(indptr: Indices, columns: Indices, offsets: Indices) -> tuple[int, int]: ...
def eliminate_banded(
    indptr: Indices, columns: Indices, rates: Array, offsets: Indices, band: int, border: int
) -> tuple[Array, NDArray[np.uint8], Array] | None: ...
def propagate(
    level0: Array, offsets: Indices, rising: NDArray[np.uint8], steps: Array
) -> np.ndarray | None: ...

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from smc._types import Array, Indices

def search(
    start: tuple[int, ...],
    supports: Sequence[Sequence[int]],
    moves_of: Callable[[int, int, tuple[int, ...]], Iterable[tuple[tuple[int, ...], float]]],
    max_states: int,
) -> tuple[Indices, Indices, NDArray[np.int64], Indices, Array] | None: ...

import numpy as np
from numpy.typing import NDArray

from smc._kernels.linalg import Monitor, Outcome
from smc._types import Array

def stars(blocks: Array, x: Array, on_left: bool = False) -> Array: ...
def horner_value(blocks: Array, x: Array) -> Array: ...

class Map:
    rows: int
    cols: int

def iterate(
    step: Map, start: Array, tol: float, max_iter: int, monitor: Monitor
) -> tuple[Array, Outcome]: ...
def accelerate(
    step: Map,
    start: Array,
    depth: int,
    tol: float,
    max_iter: int,
    monitor: Monitor,
    entrywise: bool,
    nonnegative: bool,
) -> tuple[Array, Outcome, float]: ...

class Natural(Map):
    def __init__(self, blocks: Array, steps: Array, /) -> None: ...

class Traditional(Map):
    def __init__(self, blocks: Array, sojourn: Array, /) -> None: ...

class UBased(Map):
    def __init__(self, blocks: Array, row_defect: Array | None, stochastic: bool, /) -> None: ...

class FactorMap(Map):
    start: Array | None
    def __init__(
        self, blocks: Array, left: Array, right: Array, alpha: Array, nonnegative: bool, /
    ) -> None: ...
    def expand(self, factor: Array) -> Array: ...

class LowRankDown(FactorMap): ...
class LowRankUp(FactorMap): ...

def rank_is_plainly_above(blocks: Array, limit: int) -> bool: ...
def exact_factors(blocks: Array, limit: int) -> tuple[Array, Array] | None: ...

class Newton(Map):
    def __init__(self, blocks: Array, /) -> None: ...

class Reduction:
    def __init__(
        self,
        blocks: Array,
        row_defect: Array | None,
        stochastic: bool,
        entrywise: bool,
        mixed: bool,
        floor: float,
        centre: float = 0,
        bracket: bool = False,
    ) -> None: ...
    def cyclic(self, tol: float, max_iter: int, monitor: Monitor) -> tuple[Array, Outcome]: ...
    def logarithmic(self, tol: float, max_iter: int, monitor: Monitor) -> tuple[Array, Outcome]: ...

def reduce_at(
    even: Array,
    odd: Array,
    points: NDArray[np.complex128],
    monitor: Monitor,
) -> bool: ...
def largest_entries(series: Array) -> Array: ...
def fold(moves: Array, x: Array, lowest: int) -> None: ...

class FirstRow(Map):
    def __init__(self, moves: Array, max_down: int, steps: Array, /) -> None: ...

class TreeStep(Map):
    def __init__(self, local: Array, up: Array, down: Array, stochastic: bool, /) -> None: ...

def extended_sum(a: Array, b: Array) -> Array: ...
def extended_product(a: Array, b: Array) -> Array: ...
def extended_inverse(rates: Array, row_defect: Array) -> Array | None: ...

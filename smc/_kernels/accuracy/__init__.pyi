from smc._types import Array

def error_bound(
    blocks: Array,
    leak: Array,
    x: Array,
    stochastic: bool,
    rate: float,
    weights: Array | None,
    sharp: bool,
) -> tuple[Array, Array, Array, Array]: ...

class Perron:
    def __init__(self, blocks: Array, row_defect: Array, local: int, direction: int) -> None: ...
    def root(self, guess: float, limit: float) -> tuple[float, Array | None, Array | None]: ...

def r_and_u(
    blocks: Array, returns: Array, losses: Array, scales: Array
) -> tuple[Array | None, Array]: ...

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
    def __init__(self, blocks: Array, leak: Array, local: int, last: int) -> None: ...
    def last_pivot(self, log_z: float) -> float: ...
    def null_vectors(self) -> tuple[Array, Array]: ...

def r_and_u(
    blocks: Array, returns: Array, losses: Array, scales: Array
) -> tuple[Array | None, Array]: ...

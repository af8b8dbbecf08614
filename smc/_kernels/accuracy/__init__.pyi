from smc._types import Array

class ErrorBound:
    rows: Array
    residual: Array
    residuals: Array
    returns: Array
    losses: Array
    entry_residual: float
    entry_error: float
    def __init__(
        self,
        blocks: Array,
        row_defect: Array,
        x: Array,
        stochastic: bool,
        rate: float,
        weights: Array | None,
        outflow: Array | None = None,
    ) -> None: ...
    def sharpen(self) -> None: ...

class Perron:
    def __init__(self, blocks: Array, row_defect: Array, local: int, direction: int) -> None: ...
    def root(self, guess: float) -> tuple[float, Array | None, Array | None]: ...

def r_and_u(
    blocks: Array, returns: Array, losses: Array, scales: Array
) -> tuple[Array | None, Array]: ...
def envelope(x: Array, u: Array, rate: float) -> Array | None: ...
def mixing(p: Array, u: Array) -> tuple[float, Array, float] | None: ...
def extended_row_sums(blocks: Array, first: Array, local: int = -1) -> tuple[Array, Array]: ...
def extended_residual(
    blocks: Array, outflow: Array, outflow_low: Array, x: Array, x_low: Array
) -> Array: ...

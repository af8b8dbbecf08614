from typing import Any

from smc._types import Array

def server_moves(
    initial: Array, matrix: Array, exit: Array, count: int, sparse: bool
) -> tuple[list[Any], ...]: ...
def endings(moves: Any, exits: Any, starts: Any, generators: Any) -> Any: ...
def descents(
    moves: Any,
    exits: Any,
    ones: Any,
    starts: Any,
    generator: Array,
    arriving: Array,
    noise: float,
    real: float,
    frequencies: Array,
) -> Any: ...

class LowerLevels:
    local: Array | None
    up: Array
    down: Array
    def __init__(
        self, d0: Array, d1: Array, working: list[Any], finishing: list[Any], starting: list[Any]
    ) -> None: ...
    def probabilities(self, last: Array) -> tuple[Array, Array, float]: ...

def exit_rates(matrix: Array, full: float, allowance: float) -> tuple[Array, bool]: ...

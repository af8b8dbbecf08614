from smc._types import Array, Indices

class GridExponential:
    values: Array
    logs: Array
    def __init__(
        self, left: Array, matrix: Array, first: float, bits: int, points: int
    ) -> None: ...
    def gradient(self, of_values: Array) -> tuple[Array, Array]: ...

def forward_backward(
    steps: Array,
    points: Indices,
    weights: Array,
    margin: int,
    forward: Array,
    of_steps: Array,
    classes: Array,
) -> float: ...
def waiting_times(times: Array, services: Array, servers: int, places: int) -> Array: ...

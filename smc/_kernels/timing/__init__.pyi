import numpy as np

from smc._types import Array, Indices, Sparse

class Sampler:
    def __init__(
        self, weights: Array, starts: np.ndarray, outcomes: Indices | None = None
    ) -> None: ...
    def walk_states(self, draws: Array, states: np.ndarray, rates: Array) -> int: ...
    def walk_levels(
        self,
        offsets: np.ndarray,
        width: int,
        shift: np.ndarray,
        phase: Indices,
        draws: Array,
        levels: np.ndarray,
        phases: np.ndarray,
        rates: Array,
    ) -> int: ...
    def walk_tree(
        self,
        m: int,
        stack: np.ndarray,
        draws: Array,
        depths: np.ndarray,
        phases: np.ndarray,
        branches: np.ndarray,
        rates: Array,
    ) -> int: ...

def implicit_steps(
    pattern: Sparse,
    values: Array,
    sinks: int,
    below: int,
    above: int,
    factors: Array,
    shift: float,
    weights: Array,
    path: Array,
) -> None: ...
def passage_times(rates: Array) -> Array | None: ...

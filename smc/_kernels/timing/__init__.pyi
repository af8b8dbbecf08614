import numpy as np

from smc._types import Array, Indices

class Sampler:
    def __init__(
        self, weights: Array, starts: np.ndarray, outcomes: Indices | None = None
    ) -> None: ...
    def walk_states(self, draws: Array, states: np.ndarray, rates: Array) -> int: ...
    def walk_levels(
        self,
        offsets: np.ndarray,
        repeats: bool,
        shift: np.ndarray,
        phase: Indices,
        blocked: np.ndarray,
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

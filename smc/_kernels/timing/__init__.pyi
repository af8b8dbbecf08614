import numpy as np

from smc._types import Array, Indices, Sparse

class Powers:
    steps: int
    size: int
    used: int
    work: float
    dropped: float
    def __init__(
        self, outgoing: Sparse, incoming: Sparse, stay: Array, start: Array, floor: float
    ) -> None: ...
    def advance(self, count: int, record: Array | None = None) -> None: ...
    def states(self) -> Indices: ...
    def vector(self) -> Array: ...

def poisson_weights(mean: float, first: int, last: int) -> Array: ...
def poisson_mixtures(terms: Array, means: Array, first: np.ndarray, last: np.ndarray) -> Array: ...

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

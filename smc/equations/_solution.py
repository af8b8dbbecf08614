"""The result of `solve`."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from smc._core.arrays import frozen
from smc._types import Array
from smc.chains import TreeLike
from smc.equations._caudal import caudal
from smc.equations._trees.certificate import spectral_radius
from smc.trace import Trace


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """The matrices of a chain, how accurate they are, and how they were found.

    Attributes
    ----------
    chain
        The chain that was solved.
    G, R, U : ndarray or None
        Read-only; None where the class has no such matrix. A QBD has all three, with
        ``U = local + up @ G``; an M/G/1 chain has G, and a GI/M/1 chain R. A non-skip-free chain
        has a G of max_down · m rows, for its levels in groups of max_down. A tree-like chain has
        (d, m, m) stacks G and R, and ``U = local + sum(up[i] @ G[i])``.
    residual : float
        The largest absolute row sum of the chain's own equation at G, or at R for a GI/M/1 chain.
        In continuous time it is divided by the largest rate.
    error_estimate : float
        An estimate from above of the error of that matrix. It holds for each entry, and also
        relative to the norm of the matrix.
    method, shift, dual : str
        What was really run.
    reason : str
        Why, and what was tried before.
    trace : Trace
        The iterations of that method.
    """

    chain: Any
    G: Array | None = None
    R: Array | None = None
    U: Array | None = None
    residual: float
    error_estimate: float
    method: str
    shift: str = "none"
    dual: str = "none"
    reason: str = ""
    trace: Trace = field(default_factory=Trace)

    def __post_init__(self) -> None:
        for matrix in (self.G, self.R, self.U):
            if matrix is not None:
                frozen(matrix)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @property
    def iterations(self) -> int:
        """The number of iterations of `method`."""
        return len(self.trace)

    @cached_property
    def decay(self) -> float:
        """The decay rate of the level's tail, as `caudal` gives it."""
        if isinstance(self.chain, TreeLike) and self.R is not None:
            return min(spectral_radius(self.R), 1.0)
        return caudal(self.chain)

    def __repr__(self) -> str:
        matrices = ", ".join(name for name in "GRU" if getattr(self, name) is not None)
        return (
            f"Solution({matrices}) of {self.chain!r}\n"
            f"  method {self.method}, shift {self.shift}, dual {self.dual}, "
            f"{self.iterations} iterations: {self.reason}\n"
            f"  residual {self.residual:.1e}, error estimate {self.error_estimate:.1e}"
        )

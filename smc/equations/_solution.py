"""The result of `solve`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn, cast

import numpy as np

from smc._core.arrays import frozen
from smc._core.diagnostics import Diagnostics
from smc._core.result import Result
from smc._types import Array
from smc.equations._settings import DEFAULTS
from smc.equations._solver import solver_of
from smc.errors import SizeLimitError
from smc.trace import Trace

# What is easily asked of a solution, but belongs to its distribution.
_OF_A_DISTRIBUTION = ("mean", "var", "std", "moment", "pmf", "cdf", "sf", "ppf", "level", "pi")


@dataclass(frozen=True, eq=False, init=False, repr=False, kw_only=True)
class Solution(Result):
    """The matrices of a chain, how accurate they are, and how they were found.

    Each matrix is an attribute, and `arrays` gives them all by name. A class of chains may bring
    others than G, R and U.

    Attributes
    ----------
    chain
        The chain that was solved.
    G, R, U : ndarray or None
        Read-only; None where the class has no such matrix. A QBD has all three, with
        ``U = local + up @ G``; an M/G/1 chain has G, and a GI/M/1 chain R. A non-skip-free chain
        has a G of max_down · m rows, for its levels in groups of max_down. A tree-like chain has
        (d, m, m) stacks G and R, and ``U = local + sum(up[i] @ G[i])``.
    Psi, K : ndarray
        Of a fluid queue. ``Psi[i, j]`` is the chance that the level, starting in its i-th rising
        phase, first comes back in its j-th falling phase. K and U are per unit of level.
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

    Examples
    --------
    >>> import smc
    >>> solution = smc.solve(smc.QBD([[4.0]], [[-7.0]], [[3.0]]))
    >>> solution.G, solution.R, solution.error_estimate < 1e-13
    (array([[1.]]), array([[0.75]]), True)
    """

    chain: Any
    G: Array | None = None
    R: Array | None = None
    U: Array | None = None
    residual: float
    error_estimate: float
    method: str
    shift: str
    dual: str
    reason: str
    trace: Trace

    # Whether each entry is known to be accurate for its own size.
    _has_accurate_entries = False
    # What could not be confirmed when that was examined. Neither is a field.
    _assumptions = cast("tuple[str, ...]", ())

    def __init__(
        self,
        *,
        chain: Any,
        G: Array | None = None,
        R: Array | None = None,
        U: Array | None = None,
        residual: float,
        error_estimate: float,
        method: str,
        shift: str = "none",
        dual: str = "none",
        reason: str = "",
        trace: Trace | None = None,
        **others: Array,
    ) -> None:
        matrices = {"G": G, "R": R, "U": U, **others}
        how = {"method": method, "shift": shift, "dual": dual, "reason": reason}
        quality = {"residual": residual, "error_estimate": error_estimate}
        steps = Trace() if trace is None else trace
        self.__setstate__({"chain": chain, **matrices, **quality, **how, "trace": steps})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for matrix in self.arrays().values():
            frozen(matrix)

    @property
    def diagnostics(self) -> Diagnostics:
        """What ran, and the `error_estimate` of the matrices."""
        return Diagnostics(self.method, self.error_estimate, 0.0, self._assumptions)

    def arrays(self, levels: int | None = None) -> dict[str, Array]:
        attributes = vars(self).copy()
        return {name: each for name, each in attributes.items() if isinstance(each, np.ndarray)}

    def summary(self) -> dict[str, Any]:
        return super().summary() | {
            "shift": self.shift,
            "dual": self.dual,
            "iterations": self.iterations,
            "reason": self.reason,
            "residual": self.residual,
            "decay": self._decay_if_known(),
        }

    def _decay_if_known(self) -> float | None:
        try:
            return self.decay
        except SizeLimitError:
            return None

    @property
    def iterations(self) -> int:
        """The number of iterations of `method`."""
        return len(self.trace)

    @cached_property
    def decay(self) -> float:
        """The rate at which the stationary probabilities of the levels decay.

        It is `smc.caudal` over the phases that the chain keeps visiting, and so is smaller than
        that if a slow phase is left for good.
        """
        return solver_of(self.chain, DEFAULTS).decay(self)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            message = f"'Solution' object has no attribute {name!r}"
            if name in _OF_A_DISTRIBUTION:
                matrices = ", ".join(self.arrays())
                message += f". It holds only {matrices}: use smc.stationary(solution).{name}."
            raise AttributeError(message)

    def __repr__(self) -> str:
        matrices = ", ".join(self.arrays())
        return (
            f"Solution({matrices}) of {self.chain!r}\n"
            f"  method {self.method}, shift {self.shift}, dual {self.dual}, "
            f"{self.iterations} iterations: {self.reason}\n"
            f"  residual {self.residual:.1e}, error estimate {self.error_estimate:.1e}"
        )

    def _repr_html_(self) -> str:
        from smc._core.summaries import html_table

        matrices = ", ".join(self.arrays())
        lines = {
            "chain": repr(self.chain),
            "method": f"{self.method}, shift {self.shift}, dual {self.dual}",
            "iterations": self.iterations,
            "reason": self.reason,
            "residual": f"{self.residual:.1e}",
            "error estimate": f"{self.error_estimate:.1e}",
        }
        return html_table(f"Solution({matrices})", lines)

"""What `solve` asks of a class of chains: a `Solver`, which `solver_of` finds."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from smc._core.arrays import is_sparse
from smc._core.model import QueueingModel
from smc._core.result import Result
from smc._registry import entry_of, imported
from smc.chains._base import Chain
from smc.errors import InvalidChainError

if TYPE_CHECKING:
    from smc._kernels.linalg import Monitor
    from smc._types import Array
    from smc.equations._problem import MethodResult
    from smc.equations._settings import Settings
    from smc.trace import Trace

# A `Solution` asks its solver for the decay rate, so this module does not name that class.
_Solution = TypeVar("_Solution")


class Certified(NamedTuple):
    """A solver's own record of an answer, its relative error, and how it was improved."""

    certificate: Any
    error: float
    remarks: list[str]


class Attempt(NamedTuple):
    """A strategy that converged, with the certificate of its answer."""

    strategy: Any
    certificate: Any
    error: float
    trace: Trace
    remarks: list[str]

    @property
    def reason(self) -> str:
        """Why the strategy was chosen, what was done to its answer, and what failed before."""
        return "; ".join([self.strategy.reason, *self.remarks])


class Solver(ABC, Generic[_Solution]):
    """The matrix equation of one chain, and the steps that solve it, in the order of their use.

    A strategy is any object with a `reason`, a flag `costly` and a name as its `str`.
    """

    # The matrices that `residual` takes.
    matrices: ClassVar[str] = "G"

    def __init__(self, chain: Any, settings: Settings) -> None:
        self.chain, self.settings = chain, settings

    @abstractmethod
    def strategies(self) -> Iterable[Any]:
        """The ways to the answer, in the order in which they are to be tried."""

    @abstractmethod
    def iterate(self, strategy: Any, monitor: Monitor) -> MethodResult:
        """Transform the equation and run the strategy's method on it."""

    @abstractmethod
    def certify(self, strategy: Any, result: MethodResult) -> Certified:
        """Estimate the error of a result that converged, without trusting its method."""

    @abstractmethod
    def good_enough(self, strategy: Any) -> float:
        """The relative error at which no strategy is tried after this one."""

    @abstractmethod
    def solution(self, attempt: Attempt) -> _Solution:
        """Map the certified answer back to the chain's own matrices."""

    def last_iterate(self, result: MethodResult) -> Array:
        """What a `ConvergenceError` shows of a result that was not accepted."""
        return result.x

    def residual(self, name: str, value: Any) -> float:
        """The residual of the user's `value` for the matrix `name`, which is one of `matrices`."""
        raise NotImplementedError

    @abstractmethod
    def caudal(self) -> float:
        """The spectral radius of R, or the root that stands for it."""

    def decay(self, solution: _Solution) -> float:
        """The rate at which the stationary probabilities of the levels decay."""
        return self.caudal()


def repeating_part(chain: Any) -> tuple[Any, int]:
    """The chain whose equation is solved for `chain`, and how many levels make one of its own."""
    if isinstance(chain, Chain) and not entry_of(chain).has_equation:
        from smc.chains import LevelDependentQBD

        if isinstance(chain, LevelDependentQBD):
            return chain._repeating_qbd()
    return chain, 1


def solver_of(chain: Any, settings: Settings, caller: str = "solve") -> Solver[Any]:
    """The solver that the chain's entry in `smc/_registry.py` names. Errors name the `caller`."""
    if isinstance(chain, Chain) and (solver := entry_of(chain).solver):
        return imported(solver)(chain, settings)
    if isinstance(chain, Chain):
        remedy = "It has no G or R: call smc.stationary on it."
    elif isinstance(chain, np.ndarray | list) or is_sparse(chain):
        remedy = "For a single matrix, use smc.stationary(smc.FiniteChain(matrix))."
    elif isinstance(chain, QueueingModel | Result):
        remedy = "Give its .chain instead."
    else:
        remedy = ""
    raise InvalidChainError(
        f"{caller} needs a chain with levels whose blocks repeat, such as smc.QBD(...), "
        f"not a {type(chain).__name__}. {remedy}".rstrip()
    )

"""The names of the methods, and the checking of their options."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from smc._core.arguments import require_choice, whole_number
from smc._core.labels import by_state
from smc._types import Array, Callback, Indices, Sparse
from smc.chains import FiniteChain
from smc.errors import InvalidChainError, InvalidOptionError
from smc.finite._iterative.partition import block_numbers
from smc.finite._jumps import compressed, permuted
from smc.finite._start import nonnegative, start_weights

METHODS = (
    "auto",
    "gth",
    "lu",
    "power",
    "jacobi",
    "gauss-seidel",
    "backward-gauss-seidel",
    "sor",
    "block-sor",
    "iad",
    "multilevel",
    "gmres",
    "bicgstab",
)
SMOOTHERS = ("power", "jacobi", "gauss-seidel", "backward-gauss-seidel", "sor", "block-sor")
DEFAULT_TOL = 1e-11


@dataclass(frozen=True)
class Options:
    """Checked options, with the partition as block numbers."""

    method: str
    tol: float = DEFAULT_TOL
    max_iter: int | None = None
    omega: float | None = None
    blocks: Indices | None = None
    start: Array | None = None
    smoother: str = "block-sor"
    splitting: Sparse | None = None
    callback: Callback | None = None

    def on(self, states: Indices) -> "Options":
        """The options for the chain on these states only."""
        blocks, start, splitting = self.blocks, self.start, self.splitting
        if blocks is not None:
            blocks = np.unique(blocks[states], return_inverse=True)[1].astype(np.int32)
        if start is not None:
            start = start[states] if start[states].any() else None
        if splitting is not None:
            splitting = permuted(splitting, states)
        return replace(self, blocks=blocks, start=start, splitting=splitting)


def _number(name: str, value: Any, below: float) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < below:
        raise InvalidOptionError(f"{name} must be a number between 0 and {below:g}, not {value!r}")
    return float(value)


def _guess(chain: FiniteChain, start: Any) -> Array | None:
    weights = start_weights(chain, start, is_guess=True)
    return weights if weights.any() else None


def _splitting(value: Any, states: int) -> Sparse | None:
    if value is None:
        return None
    matrix = value if sp.issparse(value) else nonnegative("splitting", value)
    if matrix.shape != (states, states):
        raise InvalidOptionError(
            f"splitting must have the chain's shape {(states, states)}, not {matrix.shape}"
        )
    own = compressed(sp.csr_array(matrix, copy=True))
    own.data = np.ascontiguousarray(nonnegative("splitting", own.data))
    return own


def checked_options(
    chain: FiniteChain,
    method: Any,
    *,
    tol: Any = None,
    max_iter: Any = None,
    omega: Any = None,
    partition: Any = None,
    start: Any = None,
    smoother: Any = None,
    splitting: Any = None,
    callback: Any = None,
) -> Options:
    """The options of `stationary`, checked whether or not the method has a use for them."""
    if not isinstance(chain, FiniteChain):
        raise InvalidChainError(
            f"expected a FiniteChain, not a {type(chain).__name__}; use smc.FiniteChain(matrix)"
        )
    require_choice("method", method, METHODS)
    smoother = "block-sor" if smoother is None else smoother
    require_choice("smoother", smoother, SMOOTHERS)
    if callback is not None and not callable(callback):
        raise InvalidOptionError(f"callback must be a function or None, not {callback!r}")
    partition = by_state("partition", partition, chain.labels, chain.states)
    automatic = isinstance(omega, str) and omega == "auto"
    return Options(
        method=method,
        tol=_number("tol", tol, 1) or DEFAULT_TOL,
        max_iter=None if max_iter is None else whole_number("max_iter", max_iter, least=1),
        omega=None if automatic else _number("omega", omega, 2),
        blocks=None if partition is None else block_numbers(partition, chain),
        start=None if start is None else _guess(chain, start),
        smoother=smoother,
        splitting=_splitting(splitting, chain.states),
        callback=callback,
    )

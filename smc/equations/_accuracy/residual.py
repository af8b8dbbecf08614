"""Residuals on the user's own equation, and the way from G to U and R."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.arrays import as_matrix, as_stack
from smc._kernels.linalg import divide_negated, matmul
from smc._kernels.methods import horner_value, left_horner_value
from smc.chains import QBD
from smc.equations._settings import DEFAULTS
from smc.equations._solver import solver_of
from smc.errors import InvalidChainError, InvalidOptionError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from smc._types import Array
    from smc.chains import TreeLike
    from smc.chains._base import LevelChain


def _size(value: Array, x: Array, chain: Any, outflow: Array) -> float:
    """The residual of an equation that sets `value` to x, or in continuous time to zero."""
    if chain.time == "discrete":
        return float(np.abs(value - x).sum(-1).max())
    return float(np.abs(value).sum(-1).max() / outflow.max())


def residual_of_g(chain: LevelChain, blocks: Array, g: Array) -> float:
    """The largest absolute row sum of the equation at `g`, over the largest rate if continuous."""
    return _size(horner_value(blocks, g), g, chain, chain._phase_process.outflow)


def residual_of_r(chain: LevelChain, blocks: Array, r: Array) -> float:
    """The same for the sum of R^k blocks[k]."""
    return _size(left_horner_value(blocks, r), r, chain, chain._phase_process.outflow)


def residual_of_u(chain: QBD, u: Array) -> float:
    """The same for U = local + up (I - U)^-1 down."""
    image = chain.local + matmul(chain.up, matmul(_fundamental(chain, u), chain.down))
    value = image if chain.time == "discrete" else image - u
    return _size(value, u, chain, chain._phase_process.outflow)


def residual_of_tree(chain: TreeLike, g: Array) -> float:
    """The same for the equations G_i = down[i] + U G_i."""
    value = chain.down + (chain.local + (chain.up @ g).sum(0)) @ g
    return _size(value, g, chain, -chain.local.diagonal())


def given_matrix(name: str, value: Any, size: int, count: int = 0) -> Array:
    """The user's matrix, or stack of `count` matrices."""
    try:
        if not count:
            return np.ascontiguousarray(as_matrix(name, value, (size, size)))
        stack = as_stack(name, value, (size, size))
    except InvalidChainError as error:
        raise InvalidOptionError(str(error)) from None
    if len(stack) != count:
        raise InvalidOptionError(f"{name} needs a block for each of {count} children.")
    return stack


def _require_qbd(chain: Any, function: str) -> None:
    if not isinstance(chain, QBD):
        raise InvalidChainError(f"{function} needs a QBD, not a {type(chain).__name__}.")


def _fundamental(chain: QBD, u: Array) -> Array:
    identity = np.eye(chain.phases)
    return divide_negated(u - identity if chain.time == "discrete" else u, identity)


def residual(
    chain: Any,
    *,
    G: ArrayLike | None = None,
    R: ArrayLike | None = None,
    U: ArrayLike | None = None,
) -> float:
    """How far one matrix, from any source, is from solving the chain's equation for it.

    It is the largest absolute row sum of the difference of the two sides. In continuous time it
    is divided by the largest rate. A small residual does not prove a small error.

    Parameters
    ----------
    chain : QBD, MG1, GIM1, NonSkipFree or TreeLike
    G, R, U : array_like
        Exactly one. A QBD takes any of them, a GI/M/1 chain R, and the others G.

    Returns
    -------
    float

    Examples
    --------
    >>> import smc
    >>> chain = smc.QBD([[0.5]], [[0.25]], [[0.25]])
    >>> smc.equations.residual(chain, R=[[0.5]]), smc.equations.residual(chain, G=[[0.5]])
    (0.0, 0.1875)
    """
    solver = solver_of(chain, DEFAULTS, "residual")
    if not solver.matrices:
        raise InvalidOptionError(
            f"a {type(chain).__name__} has no equation for G or R. See smc.solve(chain).residual."
        )
    given = {name: x for name, x in zip("GRU", (G, R, U), strict=True) if x is not None}
    if len(given) != 1 or not given.keys() <= set(solver.matrices):
        raise InvalidOptionError(
            f"the residual of a {type(chain).__name__} needs one matrix: "
            f"{' or '.join(f'{name}=...' for name in solver.matrices)}."
        )
    [(name, value)] = given.items()
    return solver.residual(name, value)


def u_from_g(chain: QBD, G: ArrayLike) -> Array:
    """``local + up @ G``, for a QBD.

    Parameters
    ----------
    chain : QBD
    G : (m, m) array_like

    Returns
    -------
    (m, m) ndarray

    Examples
    --------
    >>> import smc
    >>> smc.equations.u_from_g(smc.QBD([[4.0]], [[-7.0]], [[3.0]]), [[1.0]])
    array([[-4.]])
    """
    _require_qbd(chain, "u_from_g")
    return chain.local + matmul(chain.up, given_matrix("G", G, chain.phases))


def r_from_u(chain: QBD, U: ArrayLike) -> Array:
    """``up @ inv(I - U)`` for a QBD, or ``up @ inv(-U)`` in continuous time.

    Parameters
    ----------
    chain : QBD
    U : (m, m) array_like

    Returns
    -------
    (m, m) ndarray

    Examples
    --------
    >>> import smc
    >>> smc.equations.r_from_u(smc.QBD([[4.0]], [[-7.0]], [[3.0]]), [[-4.0]])
    array([[0.75]])
    """
    _require_qbd(chain, "r_from_u")
    fundamental = _fundamental(chain, given_matrix("U", U, chain.phases))
    if not np.isfinite(fundamental).all():
        raise InvalidOptionError("this U gives no R: the matrix to invert is singular or has NaN.")
    return matmul(chain.up, fundamental)

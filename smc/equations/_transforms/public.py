"""The duals and the shifts on their own, for those who bring their own algorithm."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from smc._core.arguments import require_choice
from smc._types import Array
from smc.chains import GIM1, MG1, QBD
from smc.chains._skip_free import SkipFree
from smc.equations._equation import Equation
from smc.equations._solution import Solution
from smc.equations._transforms.duals import WIDEST_SCALING, has_dual, original_equation, tilted
from smc.equations._transforms.shifts import shifted
from smc.errors import InvalidChainError, InvalidOptionError


class Dual(NamedTuple):
    """A dual chain, and the way back from it.

    Attributes
    ----------
    chain : QBD, MG1 or GIM1
        With the default boundary.
    recover : callable
        From the dual's `Solution` to the original's G, or to its R if it is of GI/M/1 type.

    Examples
    --------
    >>> import smc
    >>> smc.equations.dual(smc.QBD([[4.0]], [[-7.0]], [[3.0]])).chain.drift
    1.0
    """

    chain: Any
    recover: Callable[[Solution], Array]


class Shifted(NamedTuple):
    """A shifted equation, in the order and the kind of time of the chain's own blocks.

    Attributes
    ----------
    blocks : (K, m, m) ndarray
        They have negative entries, so they are not those of a chain.
    correction : (m, m) ndarray
        Added to their solution of least spectral radius, it gives G, or R for a GI/M/1 chain.

    Examples
    --------
    >>> import smc
    >>> smc.equations.shift(smc.QBD([[4.0]], [[-7.0]], [[3.0]])).correction
    array([[1.]])
    """

    blocks: Array
    correction: Array


def dual(chain: SkipFree, kind: str = "ramaswami") -> Dual:
    """The dual of a chain whose phases all communicate.

    Parameters
    ----------
    chain : QBD, MG1 or GIM1
    kind : {"ramaswami", "bright", "both"}, optional
        The first two exchange the M/G/1 and GI/M/1 types. Ramaswami's dual reverses the drift,
        and Bright's keeps its sign. One after the other, they keep the type and reverse the drift.

    Returns
    -------
    Dual

    Notes
    -----
    Ramaswami's dual has the blocks D⁻¹ A_kᵀ D, where the diagonal of D holds the stationary phases.
    Bright's has τ^j D⁻¹ A_kᵀ D for a block that changes the level by j, where τ is the real root
    next to 1 and D holds the left null vector there.

    References
    ----------
    Bini, Meini, Steffé and Van Houdt, "Structured Markov chains solver: tool extension", 2009.

    Examples
    --------
    >>> import smc
    >>> mg1, recover = smc.equations.dual(smc.GIM1([[[0.2]], [[0.4]], [[0.4]]]))
    >>> mg1.recurrence, recover(smc.solve(mg1)).round(12)
    ('transient', array([[0.5]]))
    """
    _require_skip_free(chain, "dual")
    require_choice("kind", kind, ("ramaswami", "bright", "both"))
    if not (chain._phase_process.irreducible and has_dual(chain._phase_process)):
        raise InvalidOptionError(
            "a dual needs blocks that lose no mass, and phases that all communicate, with "
            f"stationary probabilities above {1 / WIDEST_SCALING:.0e}. smc.solve needs neither."
        )
    # Only G's equation is tilted, so a GI/M/1 chain is reversed first.
    if kind == "ramaswami":
        steps = [_reversed]
    elif isinstance(chain, GIM1):
        steps = [_reversed, _tilted] if kind == "bright" else [_reversed, _tilted, _reversed]
    else:
        steps = [_tilted, _reversed] if kind == "bright" else [_tilted]
    ways_back = []
    for step in steps:
        chain, back = step(chain)
        ways_back.append(back)
    name = "R" if isinstance(chain, GIM1) or (isinstance(chain, QBD) and kind != "both") else "G"

    def recover(solution: Solution) -> Array:
        matrix = solution.arrays().get(name) if isinstance(solution, Solution) else None
        if matrix is None or matrix.shape != chain.blocks[0].shape:
            raise InvalidOptionError("recover needs the dual's solution: smc.solve(dual.chain).")
        for back in reversed(ways_back):
            matrix = back(matrix)
        return matrix

    return Dual(chain, recover)


def shift(chain: SkipFree, kind: str = "one") -> Shifted:
    """The chain's equation with roots moved away from the unit circle.

    Parameters
    ----------
    chain : QBD, MG1 or GIM1
    kind : {"one", "tau", "double"}, optional
        Move the root 1, the real root next to it, or both, to zero or to infinity.

    Returns
    -------
    Shifted

    Notes
    -----
    A root ξ of G, with G v = ξ v and u · v = 1, goes to zero: the new solution is G - ξ v uᵀ. A
    root outside G goes to infinity, and G stays. Either is a correction of rank one to each block.

    References
    ----------
    Bini, Meini, Steffé and Van Houdt, "Structured Markov chains solver: tool extension", 2009.

    Examples
    --------
    >>> import smc
    >>> blocks, correction = smc.equations.shift(smc.QBD([[4.0]], [[-7.0]], [[3.0]]))
    >>> blocks.ravel(), correction
    (array([ 0., -4.,  3.]), array([[1.]]))
    """
    _require_skip_free(chain, "shift")
    require_choice("kind", kind, ("one", "tau", "double"))
    original = original_equation(chain)
    transformed = shifted(original, kind)
    blocks = np.array(
        [original.to_answer(block) for block in _unscaled(transformed.equation, chain)]
    )
    return Shifted(blocks, transformed.to_answer(np.zeros_like(blocks[0])))


def _require_skip_free(chain: Any, function: str) -> None:
    if not isinstance(chain, SkipFree):
        raise InvalidChainError(f"{function} needs a QBD, MG1 or GIM1, not {type(chain).__name__}.")


def _unscaled(equation: Equation, chain: SkipFree) -> Array:
    blocks = equation.blocks / equation.scales[:, None]
    if chain.time == "discrete":
        blocks[1] += np.eye(equation.size)
    return blocks


def _reversed(chain: SkipFree) -> tuple[SkipFree, Callable[[Array], Array]]:
    ratios = chain._phase_process.alpha / chain._phase_process.alpha[:, None]
    blocks, time = chain.blocks.swapaxes(1, 2) * ratios, chain.time
    if isinstance(chain, QBD):
        return QBD(*blocks[::-1], time=time), lambda matrix: matrix.T * ratios
    kind = MG1 if isinstance(chain, GIM1) else GIM1
    return kind(blocks, time=time), lambda matrix: matrix.T * ratios


def _tilted(chain: SkipFree) -> tuple[SkipFree, Callable[[Array], Array]]:
    transformed = tilted(original_equation(chain))
    blocks, time = _unscaled(transformed.equation, chain), chain.time
    np.fill_diagonal(blocks[1], chain.blocks[1].diagonal())
    if isinstance(chain, QBD):
        return QBD(*blocks, time=time), transformed.to_answer
    return MG1(blocks, time=time), transformed.to_answer

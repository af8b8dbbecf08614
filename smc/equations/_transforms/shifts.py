"""Shifts: move the root ξ of G to zero, the next root η to infinity, or both."""

from dataclasses import replace

import numpy as np

from smc._kernels.methods import partial_sums, shifted_to_zero
from smc._types import Array
from smc.equations._equation import Equation, TransformedEquation
from smc.errors import InvalidOptionError


def shifted(
    transformed: TransformedEquation, shift: str, receiver: str = "equal"
) -> TransformedEquation:
    """The equation with the named shift. "one" moves the root 1, and "tau" the other root.

    Notes
    -----
    With G v = ξ v and u · v = 1, adding (sum over j > k of ξ^(j - k) C_j v) uᵀ to each C_k moves
    ξ to zero, and G is the new solution plus ξ v uᵀ. `receiver` chooses u. With yᵀ C(η) = 0 and
    y · w = 1, taking w yᵀ (sum over j >= k of η^(j - k) C_j) from each C_k moves η to infinity,
    and leaves G as it is. Either costs K m² operations.

    References
    ----------
    Bini, Meini, Steffé and Van Houdt, "Structured Markov chains solver: tool extension", 2009.
    """
    if shift == "none":
        return transformed
    equation = transformed.equation
    moves_inner, moves_outer = _roots_to_move(equation, shift)
    blocks = equation.blocks
    removed = receiving = np.zeros(equation.size)
    # A root that is already at infinity or at zero stays there.
    if moves_outer and equation.outer.log != np.inf:
        blocks = _shifted_to_infinity(
            blocks, equation.outer.value, _known(equation.outer.left, shift)
        )
    if moves_inner and equation.inner.log != -np.inf:
        root, right = equation.inner.value, _known(equation.inner.right, shift)
        removed, receiving = root * right, _receiving(equation, right, receiver)
        blocks = shifted_to_zero(blocks, root, np.ascontiguousarray(right), receiving)
    moved = replace(equation, blocks=blocks, alpha=None, stochastic=False, is_shifted=True)
    return transformed.then(
        moved,
        lambda x: x + np.outer(removed, receiving),
        lambda x: x - np.outer(removed, receiving),
    )


def _roots_to_move(equation: Equation, shift: str) -> tuple[bool, bool]:
    """Whether the inner root moves, and whether the outer one does."""
    if shift == "double":
        return True, True
    if not equation.drifts:
        if shift == "one":
            raise InvalidOptionError(
                "shift='one' moves the root 1, which blocks that lose mass do not have. "
                "Use shift='none', 'tau' or 'double'."
            )
        return True, False
    # The root 1 is the inner one unless the chain drifts up.
    moves_inner = shift == ("tau" if equation.drifts_up else "one")
    return moves_inner, not moves_inner


def _known(vector: Array | None, shift: str) -> Array:
    if vector is None:
        raise InvalidOptionError(
            f"shift={shift!r} needs an eigenvector that is not known for this chain, whose "
            "phases do not all communicate or whose dual was left out. Use shift='none' or 'auto'."
        )
    return vector


def _tail_sums(rows: Array, ratio: float) -> Array:
    """Row k is the sum over j > k of ratio^(j - k) rows[j]."""
    sums = np.zeros_like(rows)
    sums[:-1] = (
        ratio * partial_sums(np.ascontiguousarray(rows[1:, :, None]), np.array([[ratio]]))[..., 0]
    )
    return sums


def _receiving(equation: Equation, right: Array, receiver: str) -> Array:
    """A vector u with u · `right` = 1: the columns that take up the shift to zero.

    "equal" shares are best conditioned. But point-wise cyclic reduction diverges less often when
    the shares are those of the "arrivals", the phases that moves up lead to, or when the "column"
    with the most arrivals takes it all.
    """
    left = equation.alpha if equation.inner.left is None else equation.inner.left
    equal = np.full(equation.size, 1 / right.sum())
    if receiver == "equal" or left is None:
        return equal
    arrivals = left @ equation.blocks[2:].sum(0)
    weighted = arrivals * right
    if receiver == "arrivals":
        return arrivals / weighted.sum() if weighted.any() else equal
    column = (weighted if weighted.any() else right).argmax()
    return np.eye(1, equation.size, int(column))[0] / right[column]


def _shifted_to_infinity(blocks: Array, root: float, left: Array) -> Array:
    # The sums over j >= k equal minus those over j < k, in which the powers of the root shrink.
    rows = (left / left.sum()) @ blocks
    return blocks + _tail_sums(rows[::-1], 1 / root)[::-1, None, :]

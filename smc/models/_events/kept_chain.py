"""The states that a distribution keeps, as a finite chain with the moves between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.kept import Kept, Values, as_values, mean_of
from smc._core.lookup import as_labels
from smc._core.states import StateDistribution
from smc._kernels.events import largest_step
from smc.chains import FiniteChain
from smc.chains._space import space_of
from smc.errors import InvalidOptionError, NotErgodicError
from smc.finite._jumps import compressed, reached_from
from smc.models._events.poisson import PoissonSolver, Solved
from smc.truncation import Window

if TYPE_CHECKING:
    from smc._core.moves import Moves
    from smc._types import Array, Sparse
    from smc.chains._space import StateSpace

# Elimination of so few states costs less than the start of an iteration.
_ALWAYS_ELIMINATED = 2000
# A function that varies by less than this share of its size has its usual value subtracted.
_NEARLY_CONSTANT = 1e-3
# A move out of the kept states is taken to change h by at most this multiple of any move within.
STEP_FACTOR = 4
STEP_ASSUMPTION = (
    f"Beyond the states that were kept, the relative values are taken to change in one move by at "
    f"most {STEP_FACTOR} times as much as in any move between those states."
)


def checked_distribution(pi: Any, call: str, *, stationary: bool) -> StateDistribution:
    if not isinstance(pi, StateDistribution):
        raise InvalidOptionError(
            f"{call} needs a distribution over a chain's states, such as smc.stationary(chain), "
            f"not a {type(pi).__name__}."
        )
    if stationary and not pi._is_stationary:
        raise InvalidOptionError(
            f"{call} needs the stationary distribution, smc.stationary(chain)."
        )
    return pi


def values_function(chain: Any, f: Any) -> Values:
    """From labels to the values of a function of the state, or of a finite chain's named reward."""
    if callable(f):
        return lambda labels: _finite(as_values(list(map(f, labels))), labels)
    rewards = chain.rewards if isinstance(chain, FiniteChain) else {}
    if isinstance(f, str) and f in rewards:
        return lambda labels: rewards[f]
    named = f", or one of the rewards {', '.join(map(repr, rewards))}" if rewards else ""
    raise InvalidOptionError(f"f must be a function of the state{named}, not {f!r:.60}.")


def _finite(values: Array, labels: Sequence[Any]) -> Array:
    is_finite = np.isfinite(values).reshape(len(values), -1).all(axis=1)
    if not is_finite.all():
        state = int(is_finite.argmin())
        raise InvalidOptionError(f"f must be finite, but is {values[state]} in {labels[state]!r}.")
    return values


def _offset(pi: Array, values: Array) -> Array:
    """The value of a function that is nearly constant, such as an availability; else zero."""
    usual = values[pi.argmax()]
    variation, size = (np.abs(x).T @ pi for x in (values - usual, values))
    return np.where(variation.T < _NEARLY_CONSTANT * size.T, usual, 0.0)


def kept_for(
    distribution: StateDistribution, values_of: Values, tol: float
) -> tuple[KeptChain, Array, Array]:
    """The states that leave out `tol`, or less if a function needs it, its values and an offset.

    A constant changes neither h nor a derivative. The offset is the one to subtract, so that the
    truncation and the rounding errors are small beside what varies.
    """
    kept = distribution._kept(tol)
    values = values_of(kept.labels)
    offset = _offset(kept.probabilities, values)

    def varying(labels: Sequence[Any]) -> Array:
        return (values if labels is kept.labels else values_of(labels)) - offset

    def keep(depth: float) -> Kept:
        nonlocal kept, values
        if depth < tol:
            deeper = distribution._kept(depth)
            kept, values = deeper, values_of(deeper.labels)
        return kept

    if kept.left_out:
        mean_of(keep, varying, tol)
    return KeptChain(distribution, kept), values, offset


def moves_of_states(chain: Any, labels: Sequence[Any]) -> Moves:
    """A row of moves for each state that a distribution of the chain keeps."""
    if isinstance(chain, FiniteChain):
        return chain._moves
    space = space_of(chain)
    return space.moves(space.numbers(labels))


class KeptChain:
    """A move that leaves the kept states is dropped, so the chain stays where it is.

    If that leaves a state with no way to the likeliest one, its moves out go straight there.
    """

    def __init__(self, distribution: StateDistribution, kept: Kept) -> None:
        chain = distribution.chain
        self.labels, self.pi, self.left_out = (
            as_labels(kept.labels),
            kept.probabilities,
            kept.left_out,
        )
        # The rates of the moves that were dropped, and of those that were sent to the reference.
        self.dropped = self.redirected = np.zeros(0)
        if isinstance(chain, FiniteChain):
            _require_one_class(chain._has_one_closed_class)
            self.moves, rates = chain._moves, chain._rates()
        else:
            rates = self._close(space_of(chain))
        is_large = len(self.pi) > _ALWAYS_ELIMINATED
        iterate = is_large and isinstance(chain, FiniteChain) and len(distribution.trace) > 0
        self.solver = PoissonSolver(rates, self.pi, iterate=iterate)

    def _close(self, space: StateSpace) -> Sparse:
        """Set the moves, with positions as targets and closed at the edge. Return their rates."""
        numbers, size = space.numbers(self.labels), len(self.pi)
        moves = Window(space, numbers, numbers[:1]).moves
        sources = moves.sources
        leaves, reference = moves.targets >= size, int(self.pi.argmax())
        targets = np.where(leaves, sources, moves.targets)
        rates = replace(moves, targets=targets.copy()).matrix()
        is_reference = np.arange(size) == reference
        returns = reached_from(compressed(rates.T), is_reference)
        leaving = np.bincount(sources[leaves], moves.rates[leaves], size).astype(float)
        self.dropped, self.redirected = leaving * returns, leaving * ~returns
        targets[leaves & ~returns[sources]] = reference
        self.moves = replace(moves, targets=targets)
        if not returns.all():
            rates = self.moves.matrix()
            _require_one_class(bool(reached_from(compressed(rates.T), is_reference).all()))
        return rates

    @property
    def is_truncated(self) -> bool:
        return bool(self.dropped.any() or self.redirected.any())

    def lost_rewards(self, solved: Solved) -> Array:
        """A bound on the term of Q h that closing the chain has changed, in each state.

        The solution for it as a reward therefore shows what the truncation can have done to h.
        """
        h = solved.h
        step, span = largest_step(self.solver.rates, h), np.ptp(h)
        return STEP_FACTOR * (step * self.dropped + span * self.redirected)


def _require_one_class(has_one: bool) -> None:
    if not has_one:
        raise NotErgodicError(
            "The chain has several closed classes, so the long-run mean depends on the start and "
            "Poisson's equation has no solution. Explore it from a state of one class."
        )

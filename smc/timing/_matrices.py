"""Whole matrices of a finite chain: the transition probabilities, and the mean passage times."""

from __future__ import annotations

import math

import numpy as np

from smc._core.diagnostics import Diagnostics
from smc._core.squares import Squares
from smc._kernels.timing import passage_times
from smc._types import Array
from smc.chains import FiniteChain
from smc.errors import InvalidChainError, InvalidOptionError, SizeLimitError
from smc.timing._absorbing import mean_rewards, warn_of_overflow
from smc.timing._arguments import checked_chain, checked_times
from smc.timing._evolution.choice import MAX_STEPS
from smc.timing._evolution.dynamics import EPS, Dynamics
from smc.timing._evolution.squaring import squaring_error
from smc.timing._numbers import StateArray

MAX_MATRIX_STATES = 5000


def _require_small(chain: FiniteChain, instead: str) -> None:
    if not isinstance(chain, FiniteChain):
        raise InvalidChainError(
            f"a whole matrix needs a FiniteChain, not a {type(chain).__name__}. Use "
            f"smc.FiniteChain(matrix), or {instead}."
        )
    if checked_chain(chain).states > MAX_MATRIX_STATES:
        raise SizeLimitError(
            f"a whole matrix of {chain.states:,} states is past the limit of "
            f"{MAX_MATRIX_STATES:,} states. Use {instead}."
        )


def transition_matrix(chain: FiniteChain, t: float) -> StateArray:
    """The probability of being in each state at time t, from each state: exp(Qt), or P^t.

    Parameters
    ----------
    chain : FiniteChain
        Of at most 5,000 states.
    t : float
        From 0 on; a whole number in discrete time.

    Returns
    -------
    (n, n) StateArray
        An ndarray whose rows sum to 1. ``at(source, target)`` reads it by label.

    Notes
    -----
    The uniformised Taylor series of a short step is squared repeatedly. Nothing is subtracted, so
    no entry is negative, and those above about 1e-20 have a small relative error at any stiffness.

    Examples
    --------
    >>> import smc
    >>> smc.transition_matrix(smc.FiniteChain([[-1, 1], [3, -3]]), 0.25).round(6)
    array([[0.84197, 0.15803],
           [0.47409, 0.52591]])
    """
    _require_small(chain, "smc.transient for one row")
    time, dynamics = checked_times(t, chain.time), Dynamics.of(chain)
    if time.ndim:
        raise InvalidOptionError(f"t must be one number, but has shape {time.shape}.")
    if not (steps := float(time) * dynamics.uniformisation_rate) <= MAX_STEPS:
        raise SizeLimitError(
            f"the time {float(time):g} is past the limit of {MAX_STEPS:.0e} moves at the chain's "
            "fastest rate. For the long run, use smc.transient(chain, start, inf)."
        )
    matrix = Squares(dynamics.dense_step(), continuous=not dynamics.discrete).matrix_at(steps)
    error = float(squaring_error(np.array(steps), chain.states))
    return StateArray._of(matrix, Diagnostics("squaring", error), chain._states)


def mean_passage_times(chain: FiniteChain) -> StateArray:
    """The mean time from each state until the chain first is in each other state.

    Parameters
    ----------
    chain : FiniteChain
        Of at most 5,000 states. It may have absorbing states, and several classes.

    Returns
    -------
    (n, n) StateArray
        Column j is ``hitting_times(chain, [j])``: it has 0 on the diagonal, and ``inf`` from a
        state that may never get there. ``at(source, target)`` reads it by label.

    Notes
    -----
    The states are halved recursively, and each half is censored by GTH elimination in turn. That
    costs about as much as one inverse. It subtracts nothing, unlike the formula with the
    fundamental matrix, so a short time beside very long ones keeps its digits.

    Examples
    --------
    >>> import smc
    >>> smc.mean_passage_times(smc.FiniteChain([[-1, 1], [4, -4]]))
    array([[0.  , 1.  ],
           [0.25, 0.  ]])
    """
    _require_small(chain, "smc.hitting_times for one column")
    size, matrix = chain.states, chain.matrix
    dense = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    # A zero pivot shows a reducible chain, so the graph of any other need not be searched.
    times, error = _of_one_class(dense), 4 * EPS * (size + 4) * math.log2(2 * size)
    if times is None:
        times, errors = _by_classes(chain, dense)
        error = max(error, errors)
    return StateArray._of(times, Diagnostics("gth", error), chain._states)


def _of_one_class(matrix: Array) -> Array | None:
    """None if the chain is reducible, or a time may be past the range of doubles."""
    times = passage_times(np.ascontiguousarray(matrix))
    return times if times is not None and times.max() < 1e250 else None


def _by_classes(chain: FiniteChain, dense: Array) -> tuple[Array, float]:
    """The times, and the largest error of those that were found one column at a time."""
    size, rates = chain.states, chain._rates()
    times, pending = np.full((size, size), np.inf), np.ones(size, bool)
    closed = chain.closed_classes
    if sum(map(len, closed)) == size and len(closed) > 1:
        for states in closed:
            block = np.ix_(states, states)
            if (within := _of_one_class(dense[block])) is not None:
                times[block], pending[states] = within, False
    error, overflows = 0.0, 0
    for state in np.flatnonzero(pending):
        times[:, state], found, count = mean_rewards(rates, np.arange(size) == state, np.ones(size))
        error, overflows = max(error, found.error_estimate), overflows + count
    warn_of_overflow(overflows)
    return times, error

"""The slowest way in which an absorbing chain loses its mass, found without subtracting rates."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from smc._core.graphs import members, strong_components
from smc._core.progress import Progress
from smc._types import Array, Indices, Sparse
from smc.errors import ConvergenceError
from smc.finite._absorbing import AbsorbingSolver
from smc.finite._jumps import permuted, reached_from, selected, sources, with_values
from smc.finite._methods import solve_rates
from smc.timing._evolution.dynamics import EPS

_MOST_ITERATIONS = 5000
# Each solve has at least this share of the fastest rate as a defect, so that it cannot overflow.
_LEAST_DEFECT = 1e-150
# Decay rates that are closer than this cannot be told apart.
_TIE = 1e-11


class Tilted(NamedTuple):
    """For u > 0 and D = diag(u), the generator D^-1 T D + `shift` I, which loses the `defects`.

    The decay rate of T lies between shift + min(defects) and shift + max(defects).
    """

    rates: Sparse
    defects: Array
    shift: float
    log_u: Array
    change: float = np.inf  # the last relative change of u
    error: float = 0.0  # the relative errors of the solves so far


def noda_iteration(rates: Sparse, defects: Array) -> Iterator[Tilted]:
    """Inverse iteration for the right Perron vector u of T, shifted by the best lower bound.

    Notes
    -----
    Each step solves (-T) w = 1 for the tilted generator, which then is tilted by w. Its new
    defects are 1 / w, and their minimum moves into the shift. The convergence is quadratic.
    """
    origin, least = sources(rates), float(defects.min())
    tilted = Tilted(rates, defects - least, least, np.zeros(len(defects)))
    floor = _LEAST_DEFECT * max(rates.data.max(initial=0), defects.max())
    for _ in range(_MOST_ITERATIONS):
        if not tilted.defects.any():
            yield tilted._replace(change=0.0)
            return
        yield tilted
        solver = AbsorbingSolver(tilted.rates, tilted.defects + floor)
        w, _, error = solver.solve_column(np.ones(len(defects)))
        least, w = 1 / float(w.max()), w / w.max()
        tilted = Tilted(
            with_values(rates, tilted.rates.data * (w[rates.indices] / w[origin])),
            least * ((1 - w) / w),
            tilted.shift + least - floor,
            tilted.log_u + np.log(w),
            float(1 / w.min() - 1),
            tilted.error + error,
        )
    raise ConvergenceError(f"the decay rate has not settled in {_MOST_ITERATIONS:,} iterations.")


class Perron(NamedTuple):
    """The left Perron vector of T, which sums to 1, and the relative error of its entries."""

    pi: Array
    # The stationary distribution of the chain that is conditioned never to be absorbed.
    conditioned: Array
    decay_rate: float
    error: float
    states: Indices  # the class that decays most slowly
    classes: int = 1


def _of_class(rates: Sparse, defects: Array, progress: Progress) -> Perron:
    """Once u is the Perron vector, the tilted chain has the stationary distribution π u."""
    states = np.arange(len(defects), dtype=np.int32)
    if len(defects) == 1:
        return Perron(np.ones(1), np.ones(1), float(defects[0]), EPS, states)
    for step, tilted in enumerate(noda_iteration(rates, defects)):
        progress.show("inverse iteration at step", step, max(step, 10))
        if tilted.change <= 1e-14 + 4 * tilted.error / max(step, 1):
            break
    answer = solve_rates(tilted.rates)
    with np.errstate(divide="ignore"):
        logs = np.log(answer.pi) - tilted.log_u
    pi = np.exp(logs - logs.max())
    pi /= pi.sum()
    rounding = 4 * EPS * (1 + np.abs(tilted.log_u).max()) * np.sqrt(step + 1)
    error = tilted.change + 4 * tilted.error + answer.error_estimate + rounding
    return Perron(pi, answer.pi, float(pi @ defects), float(error), states)


class NotUnique(Exception):
    """Two states in classes that decay equally slowly, of which neither leads to the other."""


def perron(rates: Sparse, defects: Array, progress: Progress) -> Perron:
    """The limit of the distribution given survival, from a start that has mass in every state.

    It lives on the class that decays most slowly, or on the last of several such classes, and on
    the states that this class leads to.
    """
    class_of, closed = strong_components(rates)
    if len(closed) == 1:
        return _of_class(rates, defects, progress)
    between = selected(rates, class_of[sources(rates)] != class_of[rates.indices])
    leaving = defects + between @ np.ones(len(defects))
    slowest = _slowest_class(rates, leaving, class_of, progress)
    pi, conditioned = np.zeros((2, len(defects)))
    pi[slowest.states], conditioned[slowest.states] = slowest.pi, slowest.conditioned
    inside, error = class_of == class_of[slowest.states[0]], slowest.error
    if (later := np.flatnonzero(reached_from(rates, inside) & ~inside).astype(np.int32)).size:
        inflow, below = (pi @ rates)[later], permuted(rates, later)
        pi[later], more = _downstream(below, defects[later], inflow, slowest.decay_rate, error)
        error += more
    pi /= pi.sum()
    return Perron(pi, conditioned, slowest.decay_rate, error, slowest.states, len(closed))


def _slowest_class(rates: Sparse, leaving: Array, class_of: Indices, progress: Progress) -> Perron:
    sizes, found = np.bincount(class_of), {}
    # These are exact for single states, and lower bounds for larger classes until they are solved.
    decay = np.full(len(sizes), np.inf)
    np.minimum.at(decay, class_of, leaving)
    best = decay[sizes == 1].min(initial=np.inf)
    larger = members(class_of, sizes > 1) if sizes.max() > 1 else []
    for states in sorted(larger, key=lambda states: decay[class_of[states[0]]]):
        if decay[number := class_of[states[0]]] <= best * (1 + _TIE):
            solved = _of_class(permuted(rates, states), leaving[states], progress)
            found[number], decay[number] = solved._replace(states=states), solved.decay_rate
            best = min(best, solved.decay_rate)
    tied = (decay <= best * (1 + _TIE))[class_of]
    # A tied class is a last one unless a move out of it leads on to a tied class.
    origin, leads_to_tied = sources(rates), reached_from(rates.T, tied)
    onward = origin[(class_of[origin] != class_of[rates.indices]) & leads_to_tied[rates.indices]]
    last = np.flatnonzero(tied & ~np.isin(class_of, class_of[onward])).astype(np.int32)
    if (others := last[class_of[last] != class_of[last[0]]]).size:
        raise NotUnique(int(last[0]), int(others[0]))
    single = Perron(np.ones(1), np.ones(1), float(best), EPS, last)
    return found.get(class_of[last[0]], single)


def _downstream(
    rates: Sparse, defects: Array, inflow: Array, decay_rate: float, error: float
) -> tuple[Array, float]:
    """inflow (-T - decay_rate)^-1 and its error, for states that decay faster than that."""
    for tilted in noda_iteration(rates, defects):
        if (gap := tilted.shift - decay_rate) > 0:
            break
    else:
        raise ConvergenceError("two classes decay so nearly alike that they cannot be told apart.")
    u = np.exp(np.maximum(tilted.log_u - tilted.log_u.max(), -600))
    x, _, solved = AbsorbingSolver(tilted.rates, tilted.defects + gap).solve_row(inflow * u)
    # An error of the decay rate acts for as long as the mass stays.
    stay = x.sum() / (inflow @ u)
    return x / u, solved + tilted.error + error * decay_rate * stay

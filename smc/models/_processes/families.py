"""The named phase-type distributions, and a fit to two moments."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from smc._core.arguments import real_number, whole_count
from smc._core.phase_type import DiscretePhaseType, PhaseType
from smc._core.rates import check_size, probability_vector, vector
from smc._types import Array
from smc.errors import InvalidOptionError


def exponential(rate: float) -> PhaseType:
    """The exponential distribution with mean ``1 / rate``.

    Parameters
    ----------
    rate : float
        Greater than 0.

    Returns
    -------
    PhaseType

    Examples
    --------
    >>> from smc.models import exponential
    >>> exponential(4).mean()
    0.25
    """
    return erlang(1, rate)


def erlang(phases: int, rate: float) -> PhaseType:
    """The sum of `phases` exponential times of the given rate, with mean ``phases / rate``.

    Parameters
    ----------
    phases : int
        At least 1.
    rate : float
        That of each phase.

    Returns
    -------
    PhaseType

    Examples
    --------
    >>> from smc.models import erlang
    >>> erlang(4, 2.0)
    <PhaseType: 4 phases, mean 2, variance 1>
    """
    phases = _phase_count(phases)
    return coxian(np.full(phases, real_number("rate", rate, positive=True)), np.ones(phases - 1))


def hyperexponential(probabilities: ArrayLike, rates: ArrayLike) -> PhaseType:
    """A mixture: exponential with ``rates[i]``, with probability ``probabilities[i]``.

    Parameters
    ----------
    probabilities : (n,) array_like
        They sum to 1.
    rates : (n,) array_like
        All greater than 0.

    Returns
    -------
    PhaseType

    Examples
    --------
    >>> from smc.models import hyperexponential
    >>> hyperexponential([0.5, 0.5], [1, 4]).mean()
    0.625
    """
    exit = _positive_rates(rates)
    initial = probability_vector(probabilities, "probabilities", len(exit))
    return PhaseType._from_rates(initial, np.diag(-exit), exit)


def coxian(rates: ArrayLike, continuations: ArrayLike) -> PhaseType:
    """Phases in a row: after phase i the next follows with probability ``continuations[i]``.

    There is one continuation fewer than there are rates.

    Parameters
    ----------
    rates : (n,) array_like
        The rate of leaving each phase.
    continuations : (n - 1,) array_like
        The probability of going on after each phase but the last.

    Returns
    -------
    PhaseType

    Examples
    --------
    >>> from smc.models import coxian
    >>> coxian([2, 1], [0.25]).mean()
    0.75
    """
    leaving = _positive_rates(rates)
    onward = vector(continuations, "continuations", len(leaving) - 1)
    real_number("continuations", onward.max(initial=0), most=1)
    moves = np.diag(leaving[:-1] * onward, k=1)
    initial = np.eye(1, len(leaving))[0]
    return PhaseType._from_rates(initial, moves, leaving * np.append(1 - onward, 1))


def fit_phase_type(mean: float, variance: float) -> PhaseType:
    """A phase-type distribution with this mean and variance, and the fewest phases.

    With ``c = variance / mean**2``, it is a Coxian of two phases that each carry half the mean if
    ``c >= 1/2``, and otherwise a mixture of Erlang distributions of ``k - 1`` and
    ``k = ceil(1 / c)`` phases with one rate.

    Parameters
    ----------
    mean, variance : float
        Both greater than 0.

    Returns
    -------
    PhaseType

    Examples
    --------
    >>> from smc.models import fit_phase_type
    >>> fit_phase_type(2.0, 0.9)
    <PhaseType: 5 phases, mean 2, variance 0.9>
    """
    mean = real_number("mean", mean, positive=True)
    spread = real_number("variance", variance, positive=True) / mean / mean
    if math.isclose(spread, 1, rel_tol=1e-15):
        return exponential(1 / mean)
    if spread >= 0.5:
        return coxian([2 / mean, 1 / (mean * spread)], [0.5 / spread])
    check_size(f"A fit to variance / mean**2 = {spread:.3g}", 1 / max(spread, 1e-300))
    phases = math.ceil((1 - 1e-14) / spread)
    root = math.sqrt(max(phases * (1 - spread * (phases - 1)), 0))
    shorter = min(max((phases * spread - root) / (1 + spread), 0), 1)
    continuations = np.append(np.ones(phases - 2), 1 - shorter)
    return coxian(np.full(phases, (phases - shorter) / mean), continuations)


def discrete_erlang(phases: int, p: float) -> DiscretePhaseType:
    """The trials until `phases` successes of probability p, with mean ``phases / p``.

    One phase gives the geometric distribution on 1, 2, ..., and ``p = 1`` a constant.

    Parameters
    ----------
    phases : int
        The number of successes.
    p : float
        The probability of a success in one slot.

    Returns
    -------
    DiscretePhaseType

    Examples
    --------
    >>> from smc.models import discrete_erlang
    >>> discrete_erlang(2, 0.5)
    <DiscretePhaseType: 2 phases, mean 4, variance 4>
    """
    phases, p = _phase_count(phases), real_number("p", p, positive=True, most=1)
    moves = np.diag(np.full(phases, 1 - p)) + np.diag(np.full(phases - 1, p), k=1)
    first = np.eye(1, phases)[0]
    return DiscretePhaseType._from_rates(first, moves, p * first[::-1])


def _phase_count(phases: int) -> int:
    phases = whole_count("phases", phases, least=1)
    check_size("The distribution", phases)
    return phases


def _positive_rates(rates: ArrayLike) -> Array:
    values = vector(rates, "rates")
    if not values.size or not values.all():
        raise InvalidOptionError("rates must hold one rate for each phase, all greater than 0.")
    check_size("The distribution", len(values))
    return values

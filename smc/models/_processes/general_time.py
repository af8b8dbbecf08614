"""A general time as the queues use it: integrals against its cdf H."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import pdtrc

from smc._kernels.uniformisation import mixed_poisson
from smc._types import Array
from smc.errors import ConvergenceError, InvalidOptionError, SizeLimitError
from smc.models._processes.quadrature import UNDERFLOW, Panels, PowerTail, Rule, quietly
from smc.models._processes.stated_times import Calls, calls_of, listed_values, unshifted_pmf

MAX_ATOMS = 2**20
# An atom at x counts as reached from x / ATOM_SLACK on, so that 0.3 covers three times 0.1.
ATOM_SLACK = 1 + 1e-15
_NO_BREAKS = np.zeros(0)


def general_time(given: Any, name: str) -> GeneralTime:
    """The argument `name`, once it is found to be a nonnegative distribution."""
    calls = calls_of(given, name)
    if calls.is_discrete or calls.lowest == calls.highest:
        return AtomicTime(given, calls, name)
    may_be_zero = calls.lowest == 0 and quietly(calls.cdf, np.zeros(1))[0] > 0
    return (ZeroOrDensity if may_be_zero else TimeWithDensity)(given, calls, name)


class GeneralTime(ABC):
    """A distribution on the nonnegative numbers. It is immutable.

    Reading `mean` refuses what cannot be a service time or a time between arrivals.
    """

    has_density: bool

    def __init__(self, given: Any, calls: Calls, name: str) -> None:
        self.given, self.name, self._calls = given, name, calls
        self.lowest, self.highest = calls.lowest, calls.highest
        self.is_constant = calls.lowest == calls.highest

    def __reduce__(self) -> tuple[Any, ...]:
        return general_time, (self.given, self.name)

    @abstractmethod
    def rule(self, breaks: Array, order: int = 0, reach: float = math.inf) -> Rule:
        """A rule for functions that are smooth between these `breaks`.

        Far out they may grow like the power of this `order`, or be constant from `reach` on.
        """

    @property
    @abstractmethod
    def corners(self) -> Array:
        """Ascending points between which the cdf is smooth."""

    @property
    @abstractmethod
    def atoms(self) -> Rule:
        """The values that have a probability of their own."""

    @property
    @abstractmethod
    def probability_error(self) -> float:
        """An estimate of the relative error of the weights of a rule."""

    @abstractmethod
    def cdf(self, x: Array) -> Array: ...

    @abstractmethod
    def sf(self, x: Array) -> Array: ...

    @abstractmethod
    def pdf(self, x: Array) -> Array: ...

    @property
    def tail(self) -> PowerTail | None:
        """The part past the range of floating point, if the tail is a power."""
        return None

    @cached_property
    def coarse_rule(self) -> Rule:
        """A rule for bounded functions that change slowly within an octave."""
        return self.rule(_NO_BREAKS)

    @cached_property
    def _stated_mean(self) -> float:
        with np.errstate(all="ignore"):
            return float(self._calls.mean())

    @cached_property
    def mean(self) -> float:
        if self.lowest == 0 and (atom := float(self._calls.cdf(0))) > 0:
            raise InvalidOptionError(
                f"{self.name} is 0 with probability {atom:.6g}. It must be positive."
            )
        if not 0 < (stated := self._stated_mean) < math.inf:
            raise InvalidOptionError(
                f"{self.name} has the mean {stated:g}. A queue needs a finite one."
            )
        # A distribution that has no formula for its mean gives about eight digits of it.
        found = self.moment(1)
        if not abs(found / stated - 1) < 1e-6:
            raise ConvergenceError(
                f"{self.name} states the mean {stated:.10g}, but its probabilities give "
                f"{found:.10g}. Check the distribution, or use fit_phase_type(mean, variance)."
            )
        return stated if abs(found / stated - 1) < 1e-14 else found

    @cached_property
    def error(self) -> float:
        """An estimate from above of the relative error of the first two moments."""
        of_mean = abs(self.moment(1) / self._stated_mean - 1)
        return self.probability_error + 2 * of_mean + self._tail_error(1) + self._tail_error(2)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """The continuation of a power tail, where it decides the first three moments."""
        if self.tail is None or self.tail.exponent > 3.25:
            return ()
        return (
            f"Past {self.tail.start:.0e}, the tail of {self.name} is taken to go on as the power "
            f"x^-{self.tail.exponent:.10g}.",
        )

    def moment(self, r: int) -> float:
        """The mean of the r-th power, which may be infinite."""
        if self.tail is not None and self.tail.weight(r) == math.inf:
            return math.inf
        if self._tail_error(r) > 1e-9:
            raise ConvergenceError(
                f"The moment of order {r} of {self.name} comes from a tail past the range of "
                "floating point. Give the distribution an upper bound."
            )
        terms, log_scale = self._powers(r)
        with np.errstate(over="ignore"):
            if self.is_constant:
                return float(np.float64(self.lowest) ** r)
            return float(terms.sum() * np.exp(log_scale))

    def _powers(self, r: int) -> tuple[Array, float]:
        """The terms of the r-th moment over the largest of them, and the logarithm of that."""
        nodes, weights = self.coarse_rule if self.tail is None else self.rule(_NO_BREAKS, r)
        with np.errstate(divide="ignore"):
            logs = np.log(weights) + r * np.log(nodes)
        return np.exp(logs - logs.max()), float(logs.max())

    def _tail_error(self, r: int) -> float:
        """The share of the r-th moment that is in doubt, since the density has underflowed."""
        if self.highest < math.inf or (self.tail is not None and self.tail.weight(r) == math.inf):
            return 0.0
        terms = self._powers(r)[0]
        if self.tail is not None:
            doubt = (self.tail.doubt + 1e-15) / (self.tail.exponent - r)
            return float(terms[-1] / terms.sum()) * doubt
        nodes, weights = self.coarse_rule
        return 100 * float(
            terms[(nodes > 0.75 * nodes[-1]) & (weights < 1e-30)].sum() / terms.sum()
        )

    def rule_for_steps(self, rate: float, steps: int, order: int = 0) -> Rule:
        """A rule for the Poisson probabilities of up to so many `steps` at this `rate`.

        As a function of x, that of n steps is a bell of width √n / rate. That of few steps falls
        like exp(-rate x), and keeps its relative accuracy until it underflows.
        """
        bells = np.arange(2.0, math.sqrt(steps) + 24, 2) ** 2
        return self.rule(np.append(bells, np.arange(30.0, 750, 14)) / rate, order)

    def poisson_weights(self, rate: float, steps: int) -> Array:
        """γ_n = ∫ exp(-rate x) (rate x)^n / n! dH(x) for n < steps, and then the rest of 1."""
        nodes, weights = self.rule_for_steps(rate, steps)
        return mixed_poisson(rate * nodes, weights, steps)

    def steps_past(self, rate: float, steps: int) -> float:
        """E (N - steps)^+, for the number N of steps at this `rate` within the time."""
        nodes, weights = self.rule_for_steps(rate, steps, order=1)
        means = rate * nodes
        excess = means * pdtrc(steps - 1, means) - steps * pdtrc(steps, means)
        return float(weights @ excess.clip(0))


class TimeWithDensity(GeneralTime):
    """The density may have poles, jumps and a heavy tail."""

    has_density = True

    @cached_property
    def _panels(self) -> Panels:
        mean = self._stated_mean
        scale = mean if self.lowest < mean < math.inf else float(self._calls.ppf(0.5))
        return Panels(self._calls, scale, self.name)

    def rule(self, breaks: Array, order: int = 0, reach: float = math.inf) -> Rule:
        rule, tail = self._panels.rule(breaks, reach), self.tail
        if tail is None:
            return rule
        weight = tail.weight(order) if tail.weight(order) < math.inf else tail.mass
        return Rule(np.append(rule.nodes, tail.start), np.append(rule.weights, weight))

    @property
    def corners(self) -> Array:
        return self._panels.edges

    @property
    def atoms(self) -> Rule:
        return Rule(np.zeros(0), np.zeros(0))

    @property
    def tail(self) -> PowerTail | None:
        return self._panels.tail

    @property
    def probability_error(self) -> float:
        return 1e-14 + 2 * self._panels.error

    def cdf(self, x: Array) -> Array:
        return self._panels.probability(x, above=False)

    def sf(self, x: Array) -> Array:
        return self._panels.probability(x, above=True)

    def pdf(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            values = np.asarray(self._calls.density(x), float)
        return np.where(np.isnan(values), 0.0, values)


class ZeroOrDensity(GeneralTime):
    """An atom at 0, and a density otherwise: the patience of jobs that may balk."""

    has_density = True

    def __init__(self, given: Any, calls: Calls, name: str) -> None:
        super().__init__(given, calls, name)
        self._atom, self._rest = atom, rest = float(calls.cdf(0)), float(calls.sf(0))
        if_positive = calls._replace(
            density=lambda x: calls.density(x) / rest,
            cdf=lambda x: (calls.cdf(x) - atom) / rest if atom < rest else 1 - calls.sf(x) / rest,
            sf=lambda x: calls.sf(x) / rest,
            ppf=lambda q: calls.ppf(atom + rest * q),
            mean=lambda: calls.mean() / rest,
        )
        self._positive = TimeWithDensity(given, if_positive, name)

    def rule(self, breaks: Array, order: int = 0, reach: float = math.inf) -> Rule:
        nodes, weights = self._positive.rule(breaks, order, reach)
        return Rule(np.append(0, nodes), np.append(self._atom, self._rest * weights))

    @property
    def corners(self) -> Array:
        return self._positive.corners

    @property
    def atoms(self) -> Rule:
        return Rule(np.zeros(1), np.array([self._atom]))

    @property
    def probability_error(self) -> float:
        return self._positive.probability_error

    def cdf(self, x: Array) -> Array:
        return np.minimum(self._atom + self._rest * self._positive.cdf(x), 1)

    def sf(self, x: Array) -> Array:
        return self._rest * self._positive.sf(x)

    def pdf(self, x: Array) -> Array:
        return self._rest * self._positive.pdf(x)


class AtomicTime(GeneralTime):
    """It takes separate values. A constant has only one."""

    has_density = False

    @cached_property
    def _stated_atoms(self) -> Rule:
        if self.is_constant:
            return Rule(np.array([self.lowest]), np.ones(1))
        if (listed := listed_values(self.given)) is not None:
            return Rule(*listed)
        pmf, count = unshifted_pmf(self.given, self._calls), 64
        while count <= MAX_ATOMS:
            values = np.arange(min(count, round(min(self.highest - self.lowest, count)) + 1.0))
            masses = quietly(pmf, values)
            if len(values) < count or (masses[-1] <= UNDERFLOW and masses.sum() > 1 - 1e-6):
                return Rule(self.lowest + values, masses)
            count *= 2
        raise SizeLimitError(
            f"{self.name} takes more than {MAX_ATOMS:,} values, the limit for a discrete "
            "distribution. Use a continuous one, or one with an upper bound."
        )

    @cached_property
    def atoms(self) -> Rule:
        values, masses = self._stated_atoms
        if not abs(masses.sum() - 1) < 1e-5:
            raise ConvergenceError(
                f"The probabilities of {self.name} sum to {masses.sum():.10g}. Check its pmf."
            )
        kept = masses > UNDERFLOW
        return Rule(values[kept].astype(float), masses[kept] / masses.sum())

    def rule(self, breaks: Array, order: int = 0, reach: float = math.inf) -> Rule:
        return self.atoms

    @property
    def corners(self) -> Array:
        return self.atoms.nodes

    @property
    def probability_error(self) -> float:
        return 1e-15 + 2 * abs(float(self._stated_atoms.weights.sum()) - 1)

    def cdf(self, x: Array) -> Array:
        return np.append(0, np.cumsum(self.atoms.weights)).clip(max=1)[self._reached(x)]

    def sf(self, x: Array) -> Array:
        return np.append(np.cumsum(self.atoms.weights[::-1])[::-1], 0).clip(max=1)[self._reached(x)]

    def _reached(self, x: Array) -> np.ndarray:
        return np.searchsorted(self.atoms.nodes, x * ATOM_SLACK, side="right")

    def pdf(self, x: Array) -> Array:
        return np.zeros(x.shape)

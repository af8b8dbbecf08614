"""Times that are not phase-type: constants, and the frozen distributions of `scipy.stats`."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from smc._kernels.phase_type import mixed_poisson
from smc._types import Array
from smc.errors import ConvergenceError, InvalidOptionError, SizeLimitError
from smc.models._processes.quadrature import Panels, Rule, quietly
from smc.models._processes.stated_times import Deterministic, deterministic

__all__ = ["Deterministic", "deterministic"]

MAX_ATOMS = 2**20


def is_law(value: object) -> bool:
    """Whether `value` is `deterministic(d)`, or has the calls of a `scipy.stats` distribution."""
    calls = ("support", "cdf", "sf", "ppf", "mean")
    return isinstance(value, Deterministic) or all(hasattr(value, name) for name in calls)


class Law:
    """A general time, as the queues use it: integrals against its distribution H.

    Attributes
    ----------
    given
        The user's distribution.
    mean : float
    """

    def __init__(self, given: Any, name: str) -> None:
        self.given, self._name = given, name
        self.is_constant = isinstance(given, Deterministic)
        self.mean = given.mean() if self.is_constant else _checked_mean(given, name)
        # A law that has no formula for its mean gives about eight digits of it.
        found = self.moment(1)
        if not abs(found / self.mean - 1) < 1e-6:
            raise ConvergenceError(
                f"{name} states the mean {self.mean:.10g}, but its probabilities give "
                f"{found:.10g}. Check the distribution, or use fit_phase_type(mean, variance)."
            )
        if abs(found / self.mean - 1) > 1e-13:
            self.mean = found

    @property
    def has_density(self) -> bool:
        return not self.is_constant and not hasattr(self.given, "pmf")

    def rule(self, breaks: Array) -> Rule:
        """A rule for functions that are smooth between these `breaks`."""
        return self._panels.rule(breaks) if self.has_density else self.coarse_rule

    def rule_for_steps(self, rate: float, steps: int) -> Rule:
        """A rule for the Poisson probabilities of up to so many `steps` at this `rate`.

        As a function of x, that of n steps is a bell of width √n / rate.
        """
        return self.rule(np.arange(2.0, math.sqrt(steps) + 24, 2) ** 2 / rate)

    @cached_property
    def coarse_rule(self) -> Rule:
        """A rule for powers, and other functions that change slowly within an octave."""
        if self.is_constant:
            return Rule(np.array([self.mean]), np.ones(1))
        return self._panels.rule(np.zeros(0)) if self.has_density else self._atoms()

    @cached_property
    def _panels(self) -> Panels:
        return Panels(self.given, self.mean, self._name)

    def _atoms(self) -> Rule:
        lowest, highest = self.given.support()
        family = getattr(self.given, "dist", self.given)
        if hasattr(family, "xk"):  # rv_discrete(values=...), perhaps shifted
            nodes, weights = family.xk - family.xk[0] + float(lowest), family.pk
        else:
            count = 64
            while lowest + count <= highest and self.given.pmf(lowest + count) + self.given.sf(
                lowest + count
            ):
                if (count := 2 * count) > MAX_ATOMS:
                    raise SizeLimitError(
                        f"{self._name} takes more than {MAX_ATOMS:,} values, the limit for a "
                        "discrete distribution. Use a continuous one."
                    )
            nodes = lowest + np.arange(float(count))
            weights = quietly(self.given.pmf, nodes)
        kept = weights > 1e-305
        return Rule(nodes[kept], weights[kept] / weights[kept].sum())

    def poisson_weights(self, rate: float, steps: int) -> Array:
        """γ_n = ∫ exp(-rate x) (rate x)^n / n! dH(x) for n < steps, and then the rest of 1."""
        nodes, weights = self.rule_for_steps(rate, steps)
        return mixed_poisson(rate * nodes, weights, steps)

    def moment(self, r: int) -> float:
        """The mean of the r-th power, which may be infinite."""
        nodes, weights = self.coarse_rule
        logs = np.log(weights) + r * np.log(nodes)
        terms = np.exp(logs - logs.max())
        if self.has_density and self.given.support()[1] == np.inf:
            # The density has underflowed at the last node. What lies past it goes on as the
            # octaves before it do.
            octaves = np.floor(np.log2(nodes[-1] / nodes) / 16)
            last, before = terms[octaves == 1].sum(), terms[octaves == 2].sum()
            if last >= 0.995 * before > 0 and nodes[-1] > 2.0**64 * self.mean:
                return math.inf
            if terms[(nodes > 0.75 * nodes[-1]) & (weights < 1e-30)].sum() > 1e-11 * terms.sum():
                raise ConvergenceError(
                    f"The moment of order {r} of {self._name} comes from a tail past the range of "
                    "floating point. Give the distribution an upper bound."
                )
        with np.errstate(over="ignore"):
            return float(terms.sum() * np.exp(logs.max()))

    def tail_transform(self, s: np.ndarray) -> np.ndarray:
        """1 - ∫ exp(-s x) dH(x), for a vector of complex s."""
        nodes, weights = self.coarse_rule
        if self.has_density:
            # Past `reach` the integrand is negligible. Before it, a panel spans 8 radians.
            damping = s.real.min()
            seen = np.flatnonzero(np.log(weights) - damping * nodes > -42)
            reach = 1.1 * nodes[seen[-1] if seen.size else -1]
            reach = min(reach, 42 / damping) if damping > 0 else reach
            rule = self.rule(np.arange(0, reach, 8 / np.abs(s).max()))
            nodes, weights = rule.nodes[rule.nodes <= reach], rule.weights[rule.nodes <= reach]
            beyond = rule.weights[len(nodes) :].sum()
        else:
            beyond = 0.0
        parts = np.array_split(s, 1 + len(s) * len(nodes) // 2**20)
        return beyond - np.concatenate([np.expm1(-np.outer(x, nodes)) @ weights for x in parts])


def _checked_mean(given: Any, name: str) -> float:
    if getattr(given, "numargs", 0):
        raise InvalidOptionError(
            f"{name} is the family {given.name}, not one distribution. Give it its parameters, as "
            "in scipy.stats.gamma(2, scale=0.5)."
        )
    lowest = np.asarray(given.support()[0], float)
    if lowest.ndim or np.isnan(lowest):
        raise InvalidOptionError(
            f"{name} has parameters that are arrays, or outside their range. Give one distribution."
        )
    if lowest < 0:
        raise InvalidOptionError(
            f"{name} can be negative: its support starts at {lowest:g}. Use a distribution on the "
            "positive numbers, such as scipy.stats.gamma or truncnorm."
        )
    if (atom := float(given.cdf(0))) > 0:
        raise InvalidOptionError(f"{name} is 0 with probability {atom:.6g}. It must be positive.")
    if not 0 < (mean := float(given.mean())) < math.inf:
        raise InvalidOptionError(f"{name} has the mean {mean:g}. A queue needs a finite one.")
    return mean

"""A time that is known by its Laplace transform and its moments."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.special import bdtrc

from smc._core.distribution import Continuous
from smc._types import Array
from smc.errors import ConvergenceError, InvalidOptionError
from smc.models._processes.laws import Law

Transform = Callable[[np.ndarray], np.ndarray]

_MOST_TERMS = 1024
# The error of a probability, and the most that is accepted where the density has a corner.
_ERROR, _ERROR_AT_CORNERS = 1e-10, 1e-6


class TimeFromTransform(Continuous):
    """A time in a queue with the service time `law`. A subclass gives `_tail_transform`.

    Notes
    -----
    For the transform F of f, the trapezoidal rule on the line Re s = a = A / 2t gives

        f(t) ≈ e^(at) / t · (F(a) / 2 + Σ_{k>=1} (-1)^k Re F(a + ikπ/t)),

    with an error of e^-A f(3t). The series is summed by Euler's method, with more and more terms
    until two sums agree. If the tail falls like e^(-ηt), the function inverted is e^(ηt) f(t), so
    that the tail keeps its relative accuracy.

    References
    ----------
    J. Abate and W. Whitt, The Fourier-series method for inverting transforms of probability
    distributions, Queueing Systems 10, 1992.
    """

    _law: Law
    _name: str

    @property
    def _decay_rate(self) -> float:
        """η, or something less."""
        return 0.0

    @property
    def _atom(self) -> float:
        """The probability of 0."""
        return 0.0

    @property
    def _as_service(self) -> float:
        """The weight of a part that has the service's own law. Its corners need no inversion."""
        return 0.0

    def _tail_transform(self, s: np.ndarray, service: np.ndarray) -> np.ndarray:
        """1 - E exp(-s X), from the same for the `service` time."""
        raise NotImplementedError

    def _rest(self, s: np.ndarray) -> np.ndarray:
        service = self._law.tail_transform(s)
        return self._tail_transform(s, service) - self._as_service * service

    def _sf(self, x: np.ndarray) -> Array:
        start = 1 - self._atom - self._as_service
        values = [self._inverse(lambda s: self._rest(s) / s, t, 1) if t else start for t in x]
        return np.clip(values + self._as_service * self._law.given.sf(x), 0, 1)

    def _cdf(self, x: np.ndarray) -> Array:
        return np.where(x == 0, self._atom, 1 - self._sf(x))

    def _pdf(self, x: Array) -> Array:
        mass, mean = 1 - self._atom - self._as_service, self._law.mean
        times = np.maximum(x, 1e-7 * mean)
        values = [
            self._inverse(lambda s: mass - self._rest(s), t, 1000 / min(t, mean)) for t in times
        ]
        own = self._as_service * self._law.given.pdf(x) if self._as_service else 0
        return np.maximum(values, 0) + own

    def _scale(self) -> float:
        return self._law.mean

    def _quantiles(self, q: Array, *, tail: bool) -> Array:
        quantiles = super()._quantiles(q, tail=tail)
        beyond = q if tail else 1 - q
        if (beyond < 100 * _ERROR * np.exp(-self._decay_rate * quantiles)).any():
            raise ConvergenceError(
                f"{self._name} of this queue comes from its Laplace transform, which cannot tell "
                f"a tail of {beyond.min():.3g} from 0. Ask for a quantile that is less far out."
            )
        return quantiles

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        return self._invert(rng.random(count).clip(2.0**-54, 1 - 200 * _ERROR), tail=False)

    def _inverse(self, transform: Transform, t: float, size: float) -> float:
        """The function at t. Its errors are measured against `size`."""
        law, decay = self._law, self._decay_rate
        if not law.has_density:
            raise InvalidOptionError(
                f"{self._name} of this queue has only its moments, since the service time takes "
                "separate values. For probabilities, give the service a density, as "
                "scipy.stats.gamma or a PhaseType has."
            )
        if decay * t > 700:
            return 0.0
        # At s = 0 the transform is 0 / 0.
        damping = (11.5 if abs(decay * t - 11.5) > 0.25 else 12) / t
        # A nearly constant service leaves a ripple of its own period.
        (nodes, weights), services, terms = law.coarse_rule, t / law.mean, 64
        spread = weights @ np.minimum(np.abs(nodes / law.mean - 1), 1) ** 2
        if services * spread < 2:
            terms = max(terms, 2 ** math.ceil(math.log2(6 * services)))
        series, error = np.zeros(0), math.inf
        while terms <= _MOST_TERMS:
            k = np.arange(len(series), terms)
            values = transform(damping - decay + 1j * math.pi / t * k).real
            series = np.append(series, values * np.where(k, (-1.0) ** k, 0.5))
            found, earlier = (
                math.exp(damping * t) / t * _euler_sum(series[:n]) for n in (terms, 3 * terms // 4)
            )
            error = abs(found - earlier) / size
            if error <= _ERROR:
                break
            terms *= 2
        if not error <= _ERROR_AT_CORNERS:
            raise ConvergenceError(
                f"{self._name} of this queue cannot be found at {t:.6g} from its Laplace "
                "transform: the service time is nearly constant, or its density has a jump or a "
                "pole near there. Use deterministic(d), or a smoother distribution."
            )
        return found * math.exp(-decay * t)

    def __repr__(self) -> str:
        return f"<{self._name}: mean {self.mean():.6g}>"


def _euler_sum(series: Array) -> float:
    """The binomial average of the partial sums in the second half."""
    half = len(series) // 2
    return float(series[:-half].sum() + series[-half:] @ bdtrc(np.arange(half), half, 0.5))


def series_of(law: Law, order: int) -> Array:
    """The coefficients of E exp(u X / mean), up to u^order."""
    return np.array([law.moment(r) / law.mean**r / math.factorial(r) for r in range(order + 1)])


def product(left: Array, right: Array) -> Array:
    """Of two power series, as far as the first goes."""
    return np.convolve(left, right)[: len(left)]

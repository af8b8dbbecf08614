"""The busy period of the M/G/1 queue, also with batches."""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import gammaln, xlogy

from smc._core.distribution import Continuous
from smc._types import Array
from smc.errors import ConvergenceError, SizeLimitError
from smc.models._processes.laws import Law
from smc.models._queues.general.inversion import TimeFromTransform, product, series_of

MAX_ORDER = 100
MAX_SERVICES = 2**24


class BusyPeriod(TimeFromTransform):
    """The time from an arrival at an empty system until it is empty again.

    Notes
    -----
    With batches of k jobs at the rates λ_k, and the transform h of the service time, the time to
    clear one job and all that come meanwhile has the transform b(s) = h(s + Σ λ_k (1 - b(s)^k)).
    The equation gives the moments one after another. With single arrivals and a constant service
    time, the number of jobs served has Borel's distribution.

    References
    ----------
    L. Takács, Introduction to the Theory of Queues, 1962.
    """

    _name = "The busy period"

    def __init__(self, rates: Array, law: Law) -> None:
        self._rates, self._law = rates, law
        self._load = float(np.arange(1, len(rates) + 1) @ rates) * law.mean
        # 1 - b^k = (1 - b) Σ_{j<k} b^j, so the batches of more than j jobs go with b^j.
        self._larger = np.cumsum(rates[::-1])[::-1]
        self._is_borel = law.is_constant and len(rates) == 1

    def _support(self) -> tuple[float, float]:
        law = self._law
        return law.mean if law.is_constant else float(law.given.support()[0]), math.inf

    def _moment(self, r: int) -> float:
        if r > MAX_ORDER:
            raise SizeLimitError(f"the order {r} is past the limit of {MAX_ORDER} for moments.")
        mean, service = self._law.mean, series_of(self._law, r)
        if service[r] == math.inf:
            return math.inf
        one = np.eye(1, r + 1)[0]  # b, as a power series in u = -s mean
        with np.errstate(over="ignore", invalid="ignore"):
            for k in range(1, r + 1):
                argument = mean * _compose(np.append(0, self._rates), one)
                argument[0], argument[1] = 0, argument[1] + 1
                # Coefficient k is still 0 on the right, where it has the factor ρ.
                one[k] = _compose(service[: k + 1], argument)[k] / (1 - self._load)
            batch = _compose(np.append(0, self._rates), one)[r] / self._rates.sum()
            moment = float(batch * math.factorial(r) * np.float64(mean) ** r)
        return moment if moment < math.inf else math.inf

    def _rest(self, s: np.ndarray) -> np.ndarray:
        """By the secant method on 1 - b, which falls back on the equation if it leaves |b| <= 1."""

        def image(lost: np.ndarray) -> np.ndarray:
            return self._law.tail_transform(s + lost * polyval(1 - lost, self._larger))

        earlier = np.ones_like(s)
        lost = image(earlier)
        earlier_gap = lost - earlier
        for _ in range(200):
            gap = image(lost) - lost
            is_open = np.abs(gap) > 4e-15 * np.abs(lost)
            if not is_open.any():
                return lost * polyval(1 - lost, self._larger) / self._rates.sum()
            with np.errstate(all="ignore"):
                secant = lost - gap * (lost - earlier) / (gap - earlier_gap)
            following = np.where(is_open & (np.abs(1 - secant) <= 1), secant, lost + gap)
            earlier, earlier_gap, lost = lost, gap, following
        raise ConvergenceError("The transform of the busy period does not settle. Lower the load.")

    def _sf(self, x: np.ndarray) -> Array:
        return self._borel(x)[1] if self._is_borel else super()._sf(x)

    def _cdf(self, x: np.ndarray) -> Array:
        return self._borel(x)[0] if self._is_borel else super()._cdf(x)

    def _pdf(self, x: Array) -> Array:
        return np.zeros(len(x)) if self._is_borel else super()._pdf(x)

    def _quantiles(self, q: Array, *, tail: bool) -> Array:
        if not self._is_borel:
            return super()._quantiles(q, tail=tail)
        d = self._law.mean
        return np.asarray(d * np.round(Continuous._quantiles(self, q, tail=tail) / d), float)

    def _borel(self, x: Array) -> tuple[Array, Array]:
        """The cdf and the sf. There are n services with probability e^(-ρn) (ρn)^(n-1) / n!."""
        load = self._load
        decay = load - 1 - math.log(load)
        # Past 750 / decay the terms underflow. The factor lets x = 0.3 cover three times 0.1.
        served = np.minimum(x / self._law.mean * (1 + 1e-15), 750 / decay + 1).astype(np.intp)
        count = served.max() + 40 / decay + 2
        if served.max() > MAX_SERVICES:
            raise SizeLimitError(
                f"The busy period is asked for past the limit of {MAX_SERVICES:,} services."
            )
        n = np.arange(1.0, count if count <= MAX_SERVICES else served.max() + 2)
        masses = np.exp(xlogy(n - 1, load * n) - load * n - gammaln(n + 1))
        cdf = np.minimum(np.cumsum(masses)[served - 1], 1)
        if count > MAX_SERVICES:  # so slow a tail is far above rounding
            return cdf, 1 - cdf
        return cdf, np.cumsum(masses[::-1])[::-1][served]


def _compose(outer: Array, inner: Array) -> Array:
    """The power series of the polynomial `outer` at the series `inner`, by Horner's rule."""
    result = np.zeros(len(inner))
    for coefficient in outer[::-1]:
        result = product(result, inner)
        result[0] += coefficient
    return result

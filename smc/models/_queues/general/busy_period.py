"""The busy period of the M/G/1 queue, also with batches."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import gammaln, xlogy

from smc._core.diagnostics import Diagnostics
from smc._core.distribution import Continuous
from smc._types import Array
from smc.errors import InvalidOptionError, SizeLimitError
from smc.models._processes.general_time import ATOM_SLACK, GeneralTime
from smc.models._processes.quadrature import Rule
from smc.models._queues.general import inversion
from smc.models._queues.general.fourier import Line
from smc.models._queues.general.series import compose, series_of

MAX_ORDER = 100
MAX_SERVICES = 2**24


class BusyPeriod(inversion.TimeByInversion):
    """The time from an arrival at an empty system until it is empty again.

    Notes
    -----
    With batches of k jobs at the rates λ_k, and the transform h of the service time, the time to
    clear one job and all that come meanwhile has the transform b(s) = h(s + Σ λ_k (1 - b(s)^k)).
    The equation gives the moments one after another. With single arrivals and a constant service
    time, the number of jobs served has Borel's distribution.

    The inversion need not solve that equation. Let g(z) = Σ λ_k (1 - h(z)^k), and λ = Σ λ_k.
    Substituting s = z - g(z) in the inversion integral shows that sf(t) and pdf(t) are the values
    at t of the functions with the transforms, in z,

        exp(-t g) g (1 - g') / (λ (z - g))    and    exp(-t g) g' / (λ t).

    References
    ----------
    L. Takács, Introduction to the Theory of Queues, 1962.
    """

    _name = "The busy period"

    def __init__(self, rates: Array, time: GeneralTime) -> None:
        self._rates, self._time = rates, time
        self._load = float(np.arange(1, len(rates) + 1) @ rates) * time.mean
        self._is_borel = time.is_constant and len(rates) == 1

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._rates, self._time)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Released pickles hold all attributes."""
        BusyPeriod.__init__(self, state["_rates"], state["_law"].rebuilt())

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """The mean is that of the first batch's work, over 1 - ρ."""
        rounding = (8 + len(self._rates)) * math.ulp(1.0)
        error = (self._time.error + rounding) / (1 - self._load)
        method = "Borel's distribution" if self._is_borel else inversion.METHOD
        return Diagnostics(method, error, 0.0, self._time.assumptions)

    @property
    def _congestion(self) -> float:
        return len(self._rates) / (1 - self._load)

    def _support(self) -> tuple[float, float]:
        return self._time.lowest, math.inf

    def _moment(self, r: int) -> float:
        if r > MAX_ORDER:
            raise SizeLimitError(f"the order {r} is past the limit of {MAX_ORDER} for moments.")
        mean, service = self._time.mean, series_of(self._time, r)
        if service[r] == math.inf:
            return math.inf
        one = np.eye(1, r + 1)[0]  # b, as a power series in u = -s mean
        with np.errstate(over="ignore", invalid="ignore"):
            for k in range(1, r + 1):
                argument = mean * compose(np.append(0, self._rates), one)
                argument[0], argument[1] = 0, argument[1] + 1
                # Coefficient k is still 0 on the right, where it has the factor ρ.
                one[k] = compose(service[: k + 1], argument)[k] / (1 - self._load)
            batch = compose(np.append(0, self._rates), one)[r] / self._rates.sum()
            moment = float(batch * math.factorial(r) * np.float64(mean) ** r)
        return moment if moment < math.inf else math.inf

    def _known(self, t: Array) -> Array:
        """One job starts the period, and none comes until t."""
        if not self._time.has_density:
            raise InvalidOptionError(
                "The busy period of this queue has only its moments, since the service time takes "
                "separate values. For probabilities, give the service a density, as "
                "scipy.stats.gamma or a PhaseType has."
            )
        return self._alone(t) * np.array([self._time.sf(t), self._time.pdf(t)])

    def _alone(self, t: Array) -> Array:
        total = self._rates.sum()
        return self._rates[0] / total * np.exp(-total * t)

    def _spectrum(self, line: Line) -> inversion.Spectrum:
        z, rates, total = line.points, self._rates, self._rates.sum()
        rule, beyond = line.rule(self._time, line.reach(self._time))
        shortfall = beyond + line.shortfall(rule)
        biased = Rule(rule.nodes, rule.nodes * rule.weights)
        slope = biased.weights.sum() - line.shortfall(biased)  # -h'(z)
        # 1 - h^k = (1 - h) Σ_{j<k} h^j, so the batches of more than j jobs go with h^j.
        g = shortfall * polyval(1 - shortfall, np.cumsum(rates[::-1])[::-1])
        g_slope = slope * polyval(1 - shortfall, rates * np.arange(1, len(rates) + 1))
        factors = np.array([g * (1 - g_slope) / (z - g), g_slope])[:, None] / total
        single = np.array([shortfall / z, slope])[:, None]
        cancellation = 4 + 2 * np.abs(z / (z - g))

        def at(t: Array) -> tuple[np.ndarray, Array]:
            whole = np.exp(-t[:, None] * g) * factors
            rounding = math.ulp(1.0) * (np.abs(whole) * (cancellation + t[:, None] * np.abs(g)))
            divisors = np.array([np.ones_like(t), t])
            rest = whole - self._alone(t)[:, None] * single
            return rest / divisors[:, :, None], rounding.sum(axis=2) / divisors

        return at

    def _ripple_left(self, t: float, frequency: float, modulus: float) -> float:
        return float(modulus ** max(t / (2 * self._time.mean) - 1, 0))

    def _atoms(self) -> tuple[Array, Array]:
        if not self._is_borel:
            return super()._atoms()
        n = np.arange(1.0, min(750 / self._borel_decay + 2, MAX_SERVICES))
        return n * self._time.mean, self._borel_masses(n)

    @property
    def _borel_decay(self) -> float:
        return max(self._load - 1 - math.log(self._load), 1e-32)

    def _borel_masses(self, n: Array) -> Array:
        """There are n services with the probability e^(-ρn) (ρn)^(n-1) / n!."""
        return np.exp(xlogy(n - 1, self._load * n) - self._load * n - gammaln(n + 1))

    def _sf(self, x: np.ndarray) -> Array:
        return self._borel(x)[1] if self._is_borel else super()._sf(x)

    def _cdf(self, x: np.ndarray) -> Array:
        return self._borel(x)[0] if self._is_borel else super()._cdf(x)

    def _pdf(self, x: Array) -> Array:
        return np.zeros(len(x)) if self._is_borel else super()._pdf(x)

    def _quantiles(self, q: Array, *, tail: bool) -> Array:
        if not self._is_borel:
            return super()._quantiles(q, tail=tail)
        d = self._time.mean
        return np.asarray(d * np.round(Continuous._quantiles(self, q, tail=tail) / d), float)

    def _borel(self, x: Array) -> tuple[Array, Array]:
        """The cdf and the sf."""
        decay = self._borel_decay
        # Past 750 / decay the terms underflow.
        served = np.minimum(x / self._time.mean * ATOM_SLACK, 750 / decay + 1).astype(np.intp)
        count = served.max() + 40 / decay + 2
        if served.max() > MAX_SERVICES:
            raise SizeLimitError(
                f"The busy period is asked for past the limit of {MAX_SERVICES:,} services."
            )
        n = np.arange(1.0, count if count <= MAX_SERVICES else served.max() + 2)
        masses = self._borel_masses(n)
        cdf = np.minimum(np.cumsum(masses)[served - 1], 1)
        if count > MAX_SERVICES:  # so slow a tail is far above rounding
            return cdf, 1 - cdf
        return cdf, np.cumsum(masses[::-1])[::-1][served]

    def __repr__(self) -> str:
        return f"<{self._name}: mean {self.mean():.6g}>"

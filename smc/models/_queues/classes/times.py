"""The distributions of times that are not phase-type: that of an overtaken job, and mixtures."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from copy import copy
from functools import cache, cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from smc._core.diagnostics import Diagnostics
from smc._core.distribution import Continuous
from smc._core.notices import warn
from smc._types import Array
from smc.errors import SizeLimitError, UnverifiedWarning
from smc.models._queues.classes.delay import Delay
from smc.models._queues.classes.transform import DelayTransform
from smc.models._queues.system import EPS

MAX_ORDER = 100
# An octave lies between 1/12 and 1/6 of the period. Later periods have the weight e^-30.
_PERIODS, _DAMPING = 6, 30.0
# The terms over which the filter falls from 1 to 0, and by which a second filter is shifted.
_TAPER, _SHIFT = 132, 12
_MOST_TERMS = 8192
_FILTER_ERROR = 1e-11
# A value that may be off by a larger share of itself is warned of.
_WARNED_ERROR = 1e-6

SF, CDF, PDF = range(3)
INVERSION = (
    "The moments are exact. The probabilities come from inverting a Laplace transform, whose error "
    "is estimated from a second, shorter sum and is not bounded."
)


class Octave(NamedTuple):
    """The Fourier series of the times from `top` / 2 to `top`."""

    real: float  # the real part of the points s
    frequencies: Array
    terms: np.ndarray  # a row for each of SF, CDF and PDF
    tilt: float  # P(T > t) <= bound exp(-tilt t)
    bound: float
    error: float  # as a share of that


class OvertakenTime(Continuous):
    """The distribution of a `Delay`. Its moments are exact, and its transform F is inverted.

    Notes
    -----
    With the period P, the points s_k = a + (2k + 1) π i / P give

        f(t) = 2 / P · Re Σ_k F(s_k) exp(s_k t) + Σ_(j≥1) ± exp(-a j P) f(t + j P).

    The first sum converges slowly, because of the jump at t = 0. Tapered by a Kaiser window, it
    sees only the function near t. One set of points serves all times within a factor of 2. The
    line lies 30 / P to the right of the rate -η that makes Chernoff's bound E[exp(η T)] exp(-η t)
    least, so all errors are a small share of that bound, and far tails keep their digits.

    References
    ----------
    J. Abate and W. Whitt, The Fourier-series method for inverting transforms of probability
    distributions, Queueing Systems 10, 1992.
    """

    _warns = True

    def __init__(self, delay: Delay, atom: float, diagnose: Callable[[], Diagnostics]) -> None:
        self._delay, self._atom, self._diagnose = delay, atom, diagnose
        self._mass = float(
            delay.start.sum() + (0 if delay.then is None else delay.then.start.sum())
        )
        self._octaves: dict[int, Octave] = {}

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """What ran, the estimated error of the mean, and what was assumed."""
        return self._diagnose()

    def __repr__(self) -> str:
        return f"<Time in a queue: mean {self.mean():.6g}, variance {self.var():.6g}>"

    def _support(self) -> tuple[float, float]:
        return 0.0, math.inf if self._mass else 0.0

    @cached_property
    def _mean(self) -> float:
        return self._moment_by_series(1)

    def _moment(self, r: int) -> float:
        return self._mean if r == 1 else self._moment_by_series(r)

    def _moment_by_series(self, r: int) -> float:
        if r > MAX_ORDER:
            raise SizeLimitError(f"the order {r} is past the limit of {MAX_ORDER} for moments.")
        with np.errstate(over="ignore", invalid="ignore"):
            series = self._delay.series(np.eye(self._delay.start.shape[1]))
            moment = float(next(islice(series, r - 1, None)).sum()) * math.factorial(r)
        if not math.isfinite(moment):
            raise SizeLimitError(f"the moment of order {r} is too large for floating point.")
        return moment

    def _scale(self) -> float:
        return self._mean / self._mass

    def _sf(self, x: np.ndarray) -> Array:
        return np.where(x == 0, self._mass, self._inverse(x, SF)).clip(0, min(self._mass, 1))

    def _cdf(self, x: np.ndarray) -> Array:
        return np.where(x == 0, self._atom, self._inverse(x, CDF)).clip(self._atom, 1)

    def _pdf(self, x: Array) -> Array:
        return self._inverse(x, PDF).clip(0)

    @cached_property
    def _transform(self) -> DelayTransform:
        return DelayTransform(self._delay)

    @cached_property
    def _chernoff(self) -> tuple[Array, Array]:
        """Some rates η, and E[exp(η T); T > 0] for each."""
        shares = np.array([0.125, 0.25, *(1 - 2.0 ** -np.arange(1, 9)), 1])
        tilts = self._transform.decay_rate * shares
        bounds = [self._transform.moment_generating(tilt) for tilt in tilts]
        return np.append(0, tilts), np.array([self._mass, *bounds])

    def _inverse(self, x: Array, kind: int) -> Array:
        fastest = self._transform.fastest
        is_zero = x == 0
        times = np.where(is_zero & (kind != PDF), x.max(), x).clip(1e-17 / fastest, 1e100 / fastest)
        exponents = np.frexp(times * fastest)[1]
        values, doubts = np.zeros(len(x)), np.zeros(len(x))
        for exponent in np.unique(exponents).tolist():
            chosen = exponents == exponent
            values[chosen], doubts[chosen] = self._in_octave(exponent, times[chosen], kind)
        allowed = np.maximum(_WARNED_ERROR * values, 1e-290) if kind == SF else _WARNED_ERROR
        if self._warns and (vague := doubts > allowed).any():
            warn(
                f"At the time {times[vague][0]:g} the probabilities come from a Laplace transform, "
                f"and may be off by {doubts[vague][0]:.0e}, which is not small beside the value "
                f"{values[vague][0]:.3g}. The rates of this queue lie too far apart, or its "
                "service is nearly constant.",
                UnverifiedWarning,
            )
        return values

    def _quantiles(self, q: Array, *, tail: bool) -> Array:
        # The search passes through far smaller tails than those that it looks for.
        self._chernoff  # noqa: B018  (the copy shares it)
        search = copy(self)
        search._warns = False
        found = Continuous._quantiles(search, q, tail=tail)
        self._sf(found)
        return found

    def _in_octave(self, exponent: int, times: Array, kind: int) -> tuple[Array, Array]:
        """The values, and estimates of the error of the probabilities."""
        top = math.ldexp(1 / self._transform.fastest, exponent)
        tilts, bounds = self._chernoff
        if (np.log(bounds) - tilts * top / 2).min() < -740:
            return np.full(len(times), float(kind == CDF)), np.zeros(len(times))
        octave = self._octaves.get(exponent) or self._octaves.setdefault(
            exponent, self._series(top)
        )
        # Left of the imaginary axis, the cdf has no transform.
        from_tail = kind == CDF and octave.tilt > 0
        terms = octave.terms[SF if from_tail else kind] * _taper(len(octave.frequencies))
        values = np.concatenate([_summed(octave, terms, part) for part in _parts(times)])
        doubts = octave.error * np.exp(math.log(octave.bound) - octave.tilt * times)
        if kind == CDF:
            values = 1 - values if from_tail else self._atom + values
        return values, doubts

    def _series(self, top: float) -> Octave:
        (tilts, bounds), transform = self._chernoff, self._transform
        best = int(np.argmin(np.log(bounds) - tilts * 0.75 * top))
        period, tilt, bound = _PERIODS * top, float(tilts[best]), float(bounds[best])
        real, probes = _DAMPING / period - tilt, np.linspace(top / 2, top, 12)
        # A time of n nearly equal phases leaves a ripple, which dies within about n periods.
        classes = self._delay.urgent.classes
        phases = max(len(classes.phase), *(service.phases for service in classes.services))
        ripple = min(phases - 2, math.sqrt(transform.fastest * top))
        count = _TAPER + _SHIFT + 12 + int(12 * max(ripple, 0))
        rounding = 4 * EPS * (256 + transform.fastest * top)
        values = np.zeros(0, complex)
        while True:
            frequencies = (2 * np.arange(count) + 1) * math.pi / period
            values = np.append(values, transform(real, frequencies[len(values) :]))
            s = real + 1j * frequencies
            terms = 2 / period * np.array([(self._mass - values) / s, values / s, values])
            tapers = _taper(count) - np.append(_taper(count - _SHIFT), np.zeros(_SHIFT))
            shifts = np.exp(np.outer(probes, s + tilt)) @ (terms[SF] * tapers)
            change = float(np.abs(shifts.real).max()) / bound
            if change <= max(_FILTER_ERROR, rounding / 4) or 2 * count > _MOST_TERMS:
                error = 4 * change + rounding + math.exp(-_DAMPING)
                return Octave(real, frequencies, terms, tilt, bound, error)
            count *= 2


def _parts(times: Array) -> list[Array]:
    return np.array_split(times, 1 + len(times) // 2048)


def _summed(octave: Octave, terms: np.ndarray, times: Array) -> Array:
    waves = np.exp(1j * np.outer(times, octave.frequencies))
    return (waves @ terms).real * np.exp(octave.real * times)


@cache
def _taper(count: int) -> Array:
    """Ones, which fall to 0 over the last terms as the integral of a Kaiser window."""
    window = np.cumsum(np.kaiser(_TAPER + 1, 34.0))
    return np.append(np.ones(count - _TAPER), window[-2::-1] / window[-1])


class Mixture(Continuous):
    """The time of a job of any class: `parts[k]` with the probability `weights[k]`."""

    def __init__(self, weights: Array, parts: Sequence[Continuous]) -> None:
        self._weights, self._parts = weights, tuple(parts)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """Those of the classes together."""
        each = [part.diagnostics for part in self._parts]
        assumptions = [sentence for one in each for sentence in one.assumptions]
        return Diagnostics(
            each[0].method, lambda: max(one.error_estimate for one in each), 0.0, assumptions
        )

    def __repr__(self) -> str:
        return f"<Time in a queue, of any class: mean {self.mean():.6g}>"

    def _support(self) -> tuple[float, float]:
        return 0.0, max(part.support()[1] for part in self._parts)

    def _moment(self, r: int) -> float:
        return float(self._weights @ [part.moment(r) for part in self._parts])

    def _sf(self, x: np.ndarray) -> Array:
        return np.minimum(self._weights @ [part.sf(x) for part in self._parts], 1)

    def _cdf(self, x: np.ndarray) -> Array:
        return np.minimum(self._weights @ [part.cdf(x) for part in self._parts], 1)

    def _pdf(self, x: Array) -> Array:
        return self._weights @ [part.pdf(x) for part in self._parts]

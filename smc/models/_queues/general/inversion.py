"""Probabilities and quantiles of a time that is known by its Laplace transform."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smc._core.distribution import Continuous
from smc._core.notices import warn
from smc._types import Array
from smc.errors import ConvergenceError, UnverifiedWarning
from smc.models._processes.general_time import GeneralTime
from smc.models._processes.quadrature import Rule
from smc.models._queues.general.fourier import Line

METHOD = "Laplace inversion (probabilities to 1e-9, and to 1e-6 next to a corner)"
# For each time: the transforms of sf and pdf along a line, and the sums of their rounding errors.
Spectrum = Callable[[Array], tuple[np.ndarray, Array]]

_COUNTS = [512 * 4**i for i in range(5)]
# The error that is aimed at, and the most that is accepted, as shares of `_size`.
_ERROR, _MOST_ERROR = 1e-10, 1e-6
_LEAST_TAIL = 100 * _ERROR
_SF, _PDF = 0, 1


class Envelope(NamedTuple):
    """The tail is at most about min(1, height · exp(-rate t)) times that at the least value."""

    rate: float = 0.0
    height: float = 1.0


class TimeByInversion(Continuous):
    """A time in a queue whose service time is `_time`.

    It is a `_known` part, which holds the atoms and the sharpest corners, plus a smoother rest
    whose transform a subclass gives as `_spectrum`.

    Notes
    -----
    All times of an octave share one line of the Fourier series, so the search for a quantile
    evaluates the transform about once. The line lies to the left by the decay rate of the tail,
    which so keeps its relative accuracy. Terms are added until the estimated error is small.
    """

    _time: GeneralTime
    _name: str

    @property
    @abstractmethod
    def _congestion(self) -> float:
        """About how many service times it lasts, for the first guess at a quantile."""

    @abstractmethod
    def _spectrum(self, line: Line) -> Spectrum:
        """The transforms of the part that is not `_known`."""

    @abstractmethod
    def _known(self, t: Array) -> Array:
        """Two rows: the sf and the pdf of the part that needs no inversion."""

    @abstractmethod
    def _ripple_left(self, t: float, frequency: float, modulus: float) -> float:
        """What is left at t of a ripple, where the service time's transform has this `modulus`."""

    @property
    def _first_masses(self) -> tuple[float, float]:
        """The probability of the least value, and that of all others."""
        return 0.0, 1.0

    @property
    def _envelope(self) -> Envelope:
        return Envelope()

    def _size(self, t: Array) -> Array:
        """What the error of a probability at t is measured against."""
        rate, height = self._envelope
        return self._first_masses[1] * np.minimum(height * np.exp(-rate * t), 1)

    def _sf(self, x: np.ndarray) -> Array:
        result, inside = np.full(len(x), self._first_masses[1]), x > self._support()[0]
        result[inside] = self._checked(x[inside], _SF).clip(0, self._first_masses[1])
        return result

    def _cdf(self, x: np.ndarray) -> Array:
        return np.where(x == self._support()[0], self._first_masses[0], 1 - self._sf(x))

    def _pdf(self, x: Array) -> Array:
        return self._checked(x, _PDF).clip(0)

    def _checked(self, t: Array, row: int) -> Array:
        values, errors, sizes = self._evaluated(t, row)
        self._require_accurate(t, errors, sizes)
        return values[row]

    def _require_accurate(self, t: Array, errors: Array, sizes: Array) -> None:
        if (poor := np.flatnonzero(~(errors <= _MOST_ERROR * sizes))).size:
            raise ConvergenceError(
                f"{self._name} of this queue cannot be found to six digits at {t[poor[0]]:.9g} "
                "from its Laplace transform. It has a sharp corner there, or the service time is "
                "nearly constant, or the load is too close to 1. Ask for a point a little to the "
                "side, or give the service as deterministic(d) or a PhaseType."
            )

    def _evaluated(
        self, t: Array, row: int, goals: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """The sf and the pdf, and for that `row` the error and the size to measure it against.

        With `goals`, a value needs only the digits that show how far it is from its goal.
        """
        mean = self._time.mean
        values, errors, sizes = self._known(t), np.zeros(len(t)), self._size(t)
        sizes = sizes / mean if row == _PDF else sizes
        t = np.maximum(t, 1e-18 * mean)
        octaves = np.where(sizes > 1e-300, np.ceil(np.log2(t) - math.log2(mean)), np.inf)
        for octave in np.unique(octaves[octaves < np.inf]).astype(int).tolist():
            todo = np.flatnonzero(octaves == octave)
            for count in self._counts(octave):
                rest, truncation, rounding = self._series(octave, count, t[todo])
                found = values[:, todo] + rest
                size = np.maximum(sizes[todo], np.abs(found[row]))
                enough = _ERROR * size
                if goals is not None:
                    enough = np.minimum(enough, 1e-7 * goals[todo])
                    enough = np.maximum(enough, 0.01 * np.abs(found[row] - goals[todo]))
                done = (truncation[row] <= np.maximum(enough, rounding[row])) | (
                    count == _COUNTS[-1]
                )
                values[:, todo[done]], sizes[todo[done]] = found[:, done], size[done]
                errors[todo] = truncation[row] + rounding[row]
                if not (todo := todo[~done]).size:
                    break
        return values, errors, sizes

    def _series(self, octave: int, count: int, t: Array) -> Array:
        """The two rows of the inverted part, of its truncation error and of its rounding error."""
        if (octave, count) not in self._spectra:
            period, (rate, height) = 4 * math.ldexp(self._time.mean, octave), self._envelope
            # The periods that follow add e^-28 of the envelope. At s = 0 the transform is 0 / 0.
            exponent = 28 + math.log(height) - rate * period
            line = Line((exponent if abs(exponent) > 1 else 1) / period, period, count)
            self._spectra[octave, count] = line, self._spectrum(line)
        (line, spectrum), result = self._spectra[octave, count], np.empty((3, 2, len(t)))
        for start in range(0, len(t), chunk := 2**18 // count):
            part = slice(start, start + chunk)
            coefficients, rounding = spectrum(t[part])
            result[:2, :, part] = line.series(coefficients, t[part])
            result[2, :, part] = rounding * line.scale(t[part])
        return result

    @cached_property
    def _spectra(self) -> dict[tuple[int, int], tuple[Line, Spectrum]]:
        """Each entry depends on its key alone, and is added in one assignment."""
        return {}

    def _counts(self, octave: int) -> list[int]:
        """The numbers of terms to try. Too few would converge without seeing a fine ripple."""
        time = self._time
        end, tail = math.ldexp(time.mean, min(octave, 900)), time.tail
        if end > 1e250 or (tail and end > 1e-6 * tail.start and tail.exponent < 1.25):
            raise ConvergenceError(
                f"{self._name} of this queue cannot be found near {end:.0e}, where the density of "
                "the service time leaves the range of floating point. Ask for a smaller time."
            )
        # In the lowest octaves, the fewest terms reach every frequency that `_ripple` looks at.
        ripple = self._ripple if octave > (1 if time.has_density else -1) else None
        if ripple is None or self._ripple_left(end / 2, *ripple) < _ERROR:
            return _COUNTS
        needed = 2.5 * ripple[0] * 4 * end / (2 * math.pi)
        if needed > _COUNTS[-1]:
            raise ConvergenceError(
                f"{self._name} of this queue cannot be found near {end:.6g} from its Laplace "
                "transform, since the service time is nearly constant, or nearly a multiple of one "
                "step. Use deterministic(d), or a distribution that is more spread out."
            )
        return [count for count in _COUNTS if count >= needed]

    @cached_property
    def _ripple(self) -> tuple[float, float] | None:
        """The first frequency at which E cos(ωX) peaks again, if it does, and |E exp(iωX)|."""
        time = self._time
        line = Line(0.0, 16 * time.mean, 256 if time.has_density else 1024)
        rule = line.rule(time, line.period)[0]
        transform = rule.weights.sum() - line.shortfall(rule)
        real = transform.real
        rise = real - np.minimum.accumulate(real).clip(0)
        peaks = np.flatnonzero((rise[1:-1] > 0.02) & (real[1:-1] >= real[2:])) + 1
        if not peaks.size:
            return None
        # A later peak that is higher outlasts the earlier ones.
        peak = peaks[np.argmax(real[peaks] > 0.9 * real[peaks].max())]
        return float(line.points[peak].imag), abs(transform[peak]) if time.has_density else 1.0

    def _quantiles(self, q: Array, *, tail: bool) -> Array:
        (atom, above), goals = self._first_masses, q if tail else 1 - q
        result = np.full(len(q), float(self._support()[0]))
        inside = q < above if tail else q > atom
        if (goals[inside] > 1 - _LEAST_TAIL / 2).any():
            warn(
                f"{self._name} of this queue comes from its Laplace transform, whose error of "
                f"about {_ERROR:g} leaves few digits of a quantile so close to the least value.",
                UnverifiedWarning,
            )
        result[inside] = self._by_newton(np.minimum(goals[inside], above))
        return result

    def _by_newton(self, goals: Array) -> Array:
        """The least x with sf(x) <= goal, by Newton's method on log sf within a bracket."""
        lowest, rate = self._support()[0], self._envelope.rate
        folds = np.log(self._first_masses[1] / goals) + 0.1
        scale = self._time.mean * self._congestion
        x = folds * (min(scale, 1 / rate) if rate else scale)  # the distance from `lowest`
        result, index = np.empty(len(goals)), np.arange(len(goals))
        low, high, last_gap = 0 * x, np.full_like(x, np.inf), np.full_like(x, np.inf)
        while index.size:
            goal = goals[index]
            (sf, pdf), errors, sizes = self._evaluated(lowest + x, _SF, goal)
            low, high = np.where(sf > goal, x, low), np.where(sf > goal, high, x)
            with np.errstate(all="ignore"):
                gap = np.log(sf / goal)
                step = x + gap * sf / pdf
            is_inside = (step > low) & (step < np.minimum(high, 16 * x))
            is_met = np.abs(sf - goal) <= np.maximum(errors, 1e-13 * goal)
            done = is_met | (high - low <= 1e-15 * (lowest + x)) | (high < 1e-300)
            self._require_accurate((lowest + x)[is_met], errors[is_met], sizes[is_met])
            self._require_above_error(goal[done], sizes[done])
            result[index] = lowest + np.where(is_met, np.where(is_inside, step, x), high)
            x = np.where(is_inside & (np.abs(gap) < last_gap / 2), step, _split(low, high, step))
            index, x, low, high, last_gap = (a[~done] for a in (index, x, low, high, np.abs(gap)))
        return Rule(*self._atoms()).snapped(result)

    def _require_above_error(self, goals: Array, sizes: Array) -> None:
        if (lost := goals < _LEAST_TAIL * sizes).any():
            raise ConvergenceError(
                f"{self._name} of this queue comes from its Laplace transform, which cannot tell "
                f"a tail of {goals[lost].min():.3g} from 0. Ask for a quantile less far out."
            )

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        return self._invert(rng.random(count).clip(_LEAST_TAIL, 1 - 2 * _LEAST_TAIL), tail=False)

    def _atoms(self) -> tuple[Array, Array]:
        return np.array([float(self._support()[0])]), np.array([self._first_masses[0]])


def _split(low: Array, high: Array, step: Array) -> Array:
    """A point inside each bracket, for when Newton's `step` gains too little."""
    outwards = np.fmin(np.fmax(step, 2 * low), 16 * low)
    middle = np.where(high > 16 * low, high / 4, (low + high) / 2)
    return np.where(high < np.inf, middle, outwards)

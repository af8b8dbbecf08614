"""The base of every distribution: the calls and the edge cases of `scipy.stats`.

A subclass gives `_support`, `_moment`, `_cdf`, `_sf`, and `_pmf` or `_pdf`. The last four get a
vector of points inside the support, so they meet no edge case.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core import expectation, quantiles
from smc._core.arguments import whole_number
from smc._core.arrays import MAX_ENTRIES, as_real
from smc._core.notices import warn
from smc._core.result import Result
from smc._core.seeds import generator
from smc.errors import InvalidChainError, InvalidOptionError, SizeLimitError, UnverifiedWarning

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from smc._types import Array

# Whole numbers past this are taken as this, so that they fit an int64.
FARTHEST = 2.0**62
# A distribution without states is saved as a table with the columns x, cdf(x) and sf(x).
_TABLE_TAIL, _TABLE_ROWS = 1e-6, 501


def numbers(name: str, value: Any) -> Array:
    """An argument as a float64 array."""
    try:
        return as_real(name, value)
    except InvalidChainError as error:
        raise InvalidOptionError(str(error)) from None


def _also_named(**other_names: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Let a method take a keyword under the name that `scipy.stats` has for it, too."""
    ((name, other),) = other_names.items()

    def decorate(method: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(method)
        def with_both_names(*arguments: Any, **keywords: Any) -> Any:
            if other in keywords:
                if name in keywords:
                    raise InvalidOptionError(f"{name} and {other} are the same: give only one.")
                keywords[name] = keywords.pop(other)
            return method(*arguments, **keywords)

        return with_both_names

    return decorate


class Distribution(Result):
    """What discrete and continuous distributions share."""

    # What the random variable is, for the axes of pictures and the lines of summaries.
    _variable = "value"

    @property
    def _missing(self) -> float:
        """The mass at infinity, if the distribution is defective."""
        return 0.0

    def _support(self) -> tuple[float, float]:
        """The least and the greatest value."""
        return 0, math.inf

    def _moment(self, r: int) -> float:
        raise NotImplementedError

    def _cdf(self, x: np.ndarray) -> Array:
        raise NotImplementedError

    def _sf(self, x: np.ndarray) -> Array:
        raise NotImplementedError

    def _quantiles(self, q: Array, *, tail: bool) -> Array:
        """The least x with cdf(x) >= q, or for the `tail` with sf(x) <= q. Here 0 < q < 1."""
        raise NotImplementedError

    def _before_support(self) -> float:
        """ppf(0)."""
        return self._support()[0]

    def _points(self, x: Array) -> np.ndarray:
        """Points of the support, in the form that `_cdf` and `_sf` take."""
        return x

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        """By inversion. `random` gives multiples of 2^-53 from 0 on."""
        return self._invert(np.maximum(rng.random(count), 2.0**-54), tail=False)

    def _evaluate(
        self, x: Array, inside: Callable[[np.ndarray], Array], *, below: float, above: float
    ) -> Any:
        """A cdf or sf: `inside` within the support, and constants on its two sides."""
        lowest, highest = self._support()
        lowest = -FARTHEST if lowest == -math.inf else lowest
        within = (x >= lowest) & (x < highest)
        if x.size and within.all():
            return inside(self._points(x.ravel())).reshape(x.shape)[()]
        result = np.where(x < lowest, below, np.where(x >= highest, above, np.nan))
        if within.any():
            result[within] = inside(self._points(x[within]))
        return result[()]

    def _cdf_anywhere(self, x: Array) -> Any:
        return self._evaluate(x, self._cdf, below=0.0, above=1.0 - self._missing)

    def _sf_anywhere(self, x: Array) -> Any:
        return self._evaluate(x, self._sf, below=1.0, above=self._missing)

    def _invert(self, q: Array, *, tail: bool) -> Array:
        first, last = self._before_support(), math.inf if self._missing else self._support()[1]
        # From `end` on, the quantile is the end of the support.
        if tail:
            start, past_end = q == 1, (q >= 0) & (q <= self._missing)
        else:
            start, past_end = q == 0, (q <= 1) & (q >= 1 - self._missing)
        result = np.where(start, first, np.where(past_end, last, np.nan))
        inside = (q > 0) & (q < 1) & ~past_end
        if inside.any():
            result[inside] = self._quantiles(q[inside], tail=tail)
        return result

    def _quantile_result(self, values: Array) -> Any:
        return values[()]

    def ppf(self, q: ArrayLike) -> Any:
        """The quantile: the least x with ``cdf(x) >= q``.

        Parameters
        ----------
        q : array_like
            Probabilities.

        Returns
        -------
        float or ndarray
            As in `scipy.stats`: NaN for a q outside [0, 1], and the ends of the support for 0
            and 1. A discrete distribution has ``ppf(0)`` one below its least value.

        Examples
        --------
        >>> import smc
        >>> smc.stationary(smc.QBD(2, -3, 1)).ppf([0, 0.5, 0.9, 1, 1.5])
        array([-1.,  0.,  3., inf, nan])
        """
        return self._quantile_result(self._invert(numbers("q", q), tail=False))

    def isf(self, q: ArrayLike) -> Any:
        """The quantile from the top: the least x with ``sf(x) <= q``.

        Unlike ``ppf(1 - q)``, it works for a q far below 1e-16.

        Parameters
        ----------
        q : array_like
            Probabilities of the tail.

        Returns
        -------
        float or ndarray
            NaN for a q outside [0, 1].

        Examples
        --------
        >>> import smc
        >>> float(smc.stationary(smc.QBD(2, -3, 1)).isf(1e-30))
        99.0
        """
        return self._quantile_result(self._invert(numbers("q", q), tail=True))

    @_also_named(rng="random_state")
    def rvs(self, size: int | tuple[int, ...] | None = None, rng: Any = None) -> Any:
        """Independent random values.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result. By default it is one number.
        rng : int or numpy.random.Generator, optional
            A seed, or a generator. By default the values differ from call to call. As in
            `scipy.stats`, it may be given as ``random_state``.

        Returns
        -------
        number or ndarray
            Integers for a discrete distribution, unless it is defective and may give infinity.

        Examples
        --------
        >>> import smc
        >>> smc.stationary(smc.QBD(2, -3, 1)).rvs(5, rng=1)
        array([1, 4, 0, 4, 0])
        """
        sizes = () if size is None else size if isinstance(size, tuple | list) else (size,)
        shape = tuple(whole_number("size", each) for each in sizes)
        if math.prod(shape) > MAX_ENTRIES:
            raise SizeLimitError(f"size is {size}, past the limit of {MAX_ENTRIES:,} values.")
        values: np.ndarray = self._draw(math.prod(shape), generator(rng))
        if isinstance(self, Discrete) and not self._missing:
            values = values.astype(np.int64)
        return values.item() if size is None else values.reshape(shape)

    @_also_named(r="order")
    def moment(self, r: int) -> float:
        """The mean of the r-th power.

        Parameters
        ----------
        r : int
            The order, a whole number from 0 on. As in `scipy.stats`, it may be given as ``order``.

        Returns
        -------
        float

        Examples
        --------
        >>> import smc
        >>> round(smc.stationary(smc.QBD(2, -3, 1)).moment(2), 12)
        3.0
        """
        r = whole_number("the order r", r)
        return self._moment(r) if r else 1.0

    def mean(self) -> float:
        """The mean.

        Returns
        -------
        float

        Examples
        --------
        >>> import smc
        >>> round(smc.stationary(smc.QBD(2, -3, 1)).mean(), 12)
        1.0
        """
        return self._moment(1)

    def _variance(self) -> float:
        square = self._moment(2)
        return square if math.isinf(square) else max(square - self._moment(1) ** 2, 0.0)

    def var(self) -> float:
        """The variance.

        Returns
        -------
        float

        Examples
        --------
        >>> import smc
        >>> round(smc.stationary(smc.QBD(2, -3, 1)).var(), 12)
        2.0
        """
        return self._variance()

    def std(self) -> float:
        """The standard deviation.

        Returns
        -------
        float

        Examples
        --------
        >>> import smc
        >>> round(smc.stationary(smc.QBD(2, -3, 1)).std(), 6)
        1.414214
        """
        return math.sqrt(self._variance())

    def median(self) -> float:
        """The quantile ``ppf(0.5)``.

        Returns
        -------
        float

        Examples
        --------
        >>> from smc import models
        >>> round(models.exponential(1).median(), 6)
        0.693147
        """
        return float(self.ppf(0.5))

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """The interval around the median that leaves equal tails on its two sides.

        Parameters
        ----------
        confidence : array_like
            The probability inside it, from 0 to 1.

        Returns
        -------
        low, high : float or ndarray

        Examples
        --------
        >>> from smc import models
        >>> [round(float(end), 6) for end in models.exponential(1).interval(0.5)]
        [0.287682, 1.386294]
        """
        inside = numbers("confidence", confidence)
        if ((inside < 0) | (inside > 1)).any():
            raise InvalidOptionError(f"confidence must be from 0 to 1, not {confidence!r}.")
        return self.ppf((1 - inside) / 2), self.isf((1 - inside) / 2)

    def support(self) -> tuple[float, float]:
        """The least and the greatest value.

        Returns
        -------
        low, high : float

        Examples
        --------
        >>> from smc import models
        >>> [float(end) for end in models.exponential(1).support()]
        [0.0, inf]
        """
        return self._support()

    def expect(
        self,
        func: Callable[[Any], Any] | None = None,
        *,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
    ) -> float:
        """The mean of a function of the random variable, atoms included.

        Parameters
        ----------
        func : callable, optional
            A function of one number. By default the number itself. For a time, it is searched for
            jumps at 8,192 points between each two of several quantiles. Give a narrower window
            as `lb` and `ub`.
        lb, ub : float, optional
            Count only the values from `lb` to `ub`, both included.
        conditional : bool, optional
            Divide by the probability of those values.

        Returns
        -------
        float
            With an `UnverifiedWarning` if the rest of the sum or integral may matter.

        Examples
        --------
        >>> import smc
        >>> round(smc.stationary(smc.QBD(2, -3, 1)).expect(lambda k: 1.5**k), 12)
        2.0
        """
        if func is None and lb is None and ub is None:
            return self.mean()
        function = (lambda x: x) if func is None else func
        if not callable(function):
            raise InvalidOptionError(f"func must be a function of one number, not {func!r}.")
        low = -math.inf if lb is None else float(numbers("lb", lb))
        high = math.inf if ub is None else float(numbers("ub", ub))
        if not low <= high:
            raise InvalidOptionError(f"lb is {lb} and ub is {ub}, so there is nothing between.")
        mass = self._mass_between(low, high)
        total = self._expect(function, low, high) if mass > 0 else 0.0
        if self._missing and high == math.inf:
            total, mass = total + self._missing * function(math.inf), mass + self._missing
        return float((total / mass if mass > 0 else math.nan) if conditional else total)

    def _expect(self, function: Callable[[Any], Any], low: float, high: float) -> float:
        """The share in the mean of `function` of the finite values from `low` to `high`."""
        raise NotImplementedError

    def _mass_between(self, low: float, high: float) -> float:
        """P(low ≤ X ≤ high, X finite), from the side on which less cancels."""
        ends = np.array([np.nextafter(low, -math.inf), high])
        below = self._cdf_anywhere(ends)
        return float(np.diff(below if below[0] < 0.5 else -self._sf_anywhere(ends))[0])

    def _logarithm(self, values: Any, x: ArrayLike) -> Any:
        small = numbers("x", x)[values < expectation.UNDERFLOW]
        small = small[(small >= self._support()[0]) & (small < self._support()[1])]
        if small.size and self._underflows_at(small):
            warn(
                f"the probabilities near {small.max():.6g} are below {expectation.UNDERFLOW:g}, so "
                "their logarithms are inaccurate or -inf.",
                UnverifiedWarning,
            )
        with np.errstate(divide="ignore"):
            return np.log(values)

    def _underflows_at(self, x: Array) -> bool:
        """Whether some of `x` lie in a tail that has faded out, and is not just exactly zero."""
        if (self._sf_anywhere(x) < expectation.UNDERFLOW).any():
            return True
        if isinstance(self, Continuous):
            x = x[x > self._support()[0]]
        is_below = (self._cdf_anywhere(x) < expectation.UNDERFLOW).any()
        return bool(
            is_below and self._cdf_anywhere(np.array(self.ppf(expectation.UNDERFLOW))) < 1e-200
        )

    def logcdf(self, x: ArrayLike) -> Any:
        """The natural logarithm of `cdf`.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float or ndarray
            With an `UnverifiedWarning` where the cdf has underflowed, below about 1e-290.

        Examples
        --------
        >>> from smc import models
        >>> round(float(models.exponential(1).logcdf(1)), 6)
        -0.458675
        """
        return self._logarithm(self._cdf_anywhere(numbers("x", x)), x)

    def _grid(self, tail_mass: float, count: int) -> np.ndarray:
        """About `count` points of the support, up to where `tail_mass` is left."""
        raise NotImplementedError

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"mean": self.mean(), "variance": self.var()}

    def arrays(self, levels: int | None = None) -> dict[str, Array]:
        x = self._grid(_TABLE_TAIL, levels or _TABLE_ROWS).astype(float)
        return {"table": np.column_stack([x, self._cdf_anywhere(x), self._sf_anywhere(x)])}


class Discrete(Distribution):
    """A distribution on the whole numbers. Its `_pmf`, `_cdf` and `_sf` get int64 vectors."""

    def _pmf(self, k: np.ndarray) -> Array:
        raise NotImplementedError

    def _points(self, x: Array) -> np.ndarray:
        return np.floor(np.minimum(x, FARTHEST)).astype(np.int64)

    def _before_support(self) -> float:
        return self._support()[0] - 1

    def _expect(self, function: Callable[[Any], Any], low: float, high: float) -> float:
        return expectation.by_summation(self, function, low, high)

    def _grid(self, tail_mass: float, count: int) -> np.ndarray:
        end = self.isf(self._missing + tail_mass * (1 - self._missing))
        first = self._support()[0]
        first = first if first > -math.inf else self.ppf(tail_mass)
        points = np.linspace(first, end if first <= end < math.inf else first, count)
        return np.unique(points.round()).astype(np.int64)

    def _quantile_bound(self, q: float, *, tail: bool) -> int:
        """A value that the quantile does not exceed."""
        lowest, highest = self._support()
        if highest < math.inf:
            return int(highest)
        for exponent in range(4, 62):
            k = np.array([int(lowest) + 2**exponent])
            if self._sf(k)[0] <= q if tail else self._cdf(k)[0] >= q:
                return int(k[0])
        raise SizeLimitError(f"the quantile for {q!r} lies past 2^61, the largest that smc gives.")

    def _quantiles(self, q: Array, *, tail: bool) -> Array:
        low = int(self._support()[0])
        high = self._quantile_bound(float(q.min() if tail else q.max()), tail=tail)
        if tail:
            return quantiles.least_whole(lambda k: -self._sf(k), -q, low, high)
        return quantiles.least_whole(self._cdf, q, low, high)

    def pmf(self, k: ArrayLike) -> Any:
        """P(X = k).

        Parameters
        ----------
        k : array_like

        Returns
        -------
        float or ndarray
            In the shape of k. It is 0 where k is not whole, and NaN where k is NaN.

        Examples
        --------
        >>> import smc
        >>> smc.stationary(smc.QBD(2, -3, 1)).pmf([0, 1, 2])
        array([0.5  , 0.25 , 0.125])
        """
        k = numbers("k", k)
        lowest, highest = self._support()
        result = np.where(np.isnan(k), np.nan, 0.0)
        within = (k >= lowest) & (k <= highest) & np.isfinite(k) & (k == np.floor(k))
        if within.any():
            result[within] = self._pmf(self._points(k[within]))
        return result[()]

    def cdf(self, k: ArrayLike) -> Any:
        """P(X ≤ k).

        Parameters
        ----------
        k : array_like

        Returns
        -------
        float or ndarray
            In the shape of k.

        Examples
        --------
        >>> import smc
        >>> smc.stationary(smc.QBD(2, -3, 1)).cdf([-1, 0, 1.5])
        array([0.  , 0.5 , 0.75])
        """
        return self._cdf_anywhere(numbers("k", k))

    def sf(self, k: ArrayLike) -> Any:
        """P(X > k). It is not found as 1 − cdf, so a small tail keeps its digits.

        Parameters
        ----------
        k : array_like

        Returns
        -------
        float or ndarray
            In the shape of k.

        Examples
        --------
        >>> import smc
        >>> print(f"{smc.stationary(smc.QBD(2, -3, 1)).sf(99):.6e}")
        7.888609e-31
        """
        return self._sf_anywhere(numbers("k", k))

    def logpmf(self, k: ArrayLike) -> Any:
        """The natural logarithm of `pmf`.

        Parameters
        ----------
        k : array_like

        Returns
        -------
        float or ndarray
            With an `UnverifiedWarning` where the tail has underflowed, below about 1e-290.

        Examples
        --------
        >>> from smc import models
        >>> round(float(models.discrete_erlang(1, 0.5).logpmf(2)), 6)
        -1.386294
        """
        return self._logarithm(self.pmf(k), k)

    def logsf(self, k: ArrayLike) -> Any:
        """The natural logarithm of `sf`.

        Parameters
        ----------
        k : array_like

        Returns
        -------
        float or ndarray
            With an `UnverifiedWarning` where the tail has underflowed, below about 1e-290.

        Examples
        --------
        >>> from smc import models
        >>> round(float(models.discrete_erlang(1, 0.5).logsf(2)), 6)
        -1.386294
        """
        return self._logarithm(self.sf(k), k)


class Continuous(Distribution):
    """The distribution of a time. It may have an atom at its least value."""

    _variable = "time"

    def _pdf(self, x: Array) -> Array:
        raise NotImplementedError

    def _atoms(self) -> tuple[Array, Array]:
        """The values that have a probability of their own, and those probabilities."""
        lowest = np.array([float(self._support()[0])])
        return lowest, self._cdf_anywhere(lowest)

    def _expect(self, function: Callable[[Any], Any], low: float, high: float) -> float:
        return expectation.by_quadrature(self, function, low, high)

    def _grid(self, tail_mass: float, count: int) -> np.ndarray:
        # The share is of the mass past the first atom, which may be nearly all of it.
        first = self._support()[0]
        end = self.isf(self._missing + tail_mass * (self.sf(first) - self._missing))
        return np.linspace(first, end if first < end < math.inf else first + 1, count)

    def _scale(self) -> float:
        """A typical distance from the least value, at which the search for quantiles starts."""
        mean = self._moment(1) - self._support()[0]
        return mean if 0 < mean < math.inf else 1.0

    def _quantiles(self, q: Array, *, tail: bool) -> Array:
        # Each quantile comes from the side on which its probability is small, and so is exact.
        other_side = q > 0.5
        small = np.where(other_side, 1 - q, q)
        result = np.empty_like(q)
        for from_top in (False, True):
            chosen = (other_side != tail) == from_top
            if chosen.any():
                result[chosen] = quantiles.least_real(
                    self._sf_anywhere if from_top else self._cdf_anywhere,
                    small[chosen],
                    self._support()[0],
                    self._scale(),
                    falling=from_top,
                )
        return result

    def pdf(self, x: ArrayLike) -> Any:
        """The density, without any atom.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float or ndarray
            In the shape of x.

        Examples
        --------
        >>> from smc import models
        >>> models.exponential(2).pdf([-1, 0, 1]).round(6)
        array([0.      , 2.      , 0.270671])
        """
        return self._evaluate(numbers("x", x), self._pdf, below=0.0, above=0.0)

    def cdf(self, x: ArrayLike) -> Any:
        """P(X ≤ x).

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float or ndarray
            In the shape of x.

        Examples
        --------
        >>> from smc import models
        >>> models.exponential(2).cdf([0, 1]).round(6)
        array([0.      , 0.864665])
        """
        return self._cdf_anywhere(numbers("x", x))

    def sf(self, x: ArrayLike) -> Any:
        """P(X > x). It is not found as 1 − cdf, so a small tail keeps its digits.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float or ndarray
            In the shape of x.

        Examples
        --------
        >>> from smc import models
        >>> print(f"{models.exponential(2).sf(50):.6e}")
        3.720076e-44
        """
        return self._sf_anywhere(numbers("x", x))

    def logpdf(self, x: ArrayLike) -> Any:
        """The natural logarithm of `pdf`.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float or ndarray
            With an `UnverifiedWarning` where the tail has underflowed, below about 1e-290.

        Examples
        --------
        >>> from smc import models
        >>> round(float(models.exponential(1).logpdf(3)), 6)
        -3.0
        """
        return self._logarithm(self.pdf(x), x)

    def logsf(self, x: ArrayLike) -> Any:
        """The natural logarithm of `sf`.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float or ndarray
            With an `UnverifiedWarning` where the tail has underflowed, below about 1e-290.

        Examples
        --------
        >>> from smc import models
        >>> round(float(models.exponential(1).logsf(3)), 6)
        -3.0
        """
        return self._logarithm(self.sf(x), x)

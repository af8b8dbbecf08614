"""The factors of the rates as polynomials, on pieces of time."""

from __future__ import annotations

import math
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from smc._types import Array, Time
from smc.errors import InvalidOptionError, SizeLimitError
from smc.timing._evolution.dynamics import EPS
from smc.timing._varying.scale import Factor

MAX_PIECES, MAX_DISCRETE_STEPS = 10**5, 10**6
# Beside the points of its fits, a function is compared with them at so many evenly spaced times.
SAMPLES = 2048
_MOST_NOISE = 1e-4  # relative to the largest value

# A polynomial of this degree at most is fitted to so many values. The others show its error.
_DEGREE, _POINTS = 12, 17
_NODES = (1 - np.cos(np.pi * np.arange(_POINTS) / (_POINTS - 1))) / 2
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, _POINTS - 1))
# Row j has the coefficients of s^0, s^1, ... in T_j(2s - 1).
_TO_POWERS = np.array(
    [
        np.pad(Chebyshev.basis(j, [0, 1]).convert(kind=Polynomial).coef, (0, _DEGREE - j))
        for j in range(_DEGREE + 1)
    ]
)


class Piece(NamedTuple):
    """At the time begin + s (end - begin), factor e is Σ_j polynomials[e, j] s^j."""

    begin: float
    end: float
    polynomials: Array
    errors: Array  # the most by which each factor differs from its polynomial

    @property
    def length(self) -> float:
        return self.end - self.begin

    @property
    def is_constant(self) -> bool:
        return self.polynomials.shape[1] == 1

    @property
    def means(self) -> Array:
        return self.polynomials @ (1 / np.arange(1, self.polynomials.shape[1] + 1))

    def at(self, times: Array) -> Array:
        """A row of factors for each time."""
        powers = np.vander((times - self.begin) / self.length, self.polynomials.shape[1], True)
        return np.maximum(powers @ self.polynomials.T, 0)

    def part(self, begin: float, end: float) -> Piece:
        """The same factors on a part of the piece, without the powers that no longer count."""
        offset, width = (begin - self.begin) / self.length, (end - begin) / self.length
        powers, binomials, gaps = _binomial_table(self.polynomials.shape[1])
        polynomials = self.polynomials @ (binomials * offset**gaps * width**powers)
        sizes = np.abs(polynomials)
        counted = (sizes > EPS / 4 * sizes.max(axis=1, keepdims=True)).any(axis=0)
        terms = int(np.flatnonzero(counted).max(initial=0)) + 1
        errors = self.errors + sizes[:, terms:].sum(axis=1)
        return Piece(begin, end, np.ascontiguousarray(polynomials[:, :terms]), errors)


@cache
def _binomial_table(terms: int) -> tuple[Array, Array, Array]:
    """j, C(i, j) and max(i - j, 0), for i and j below `terms`."""
    powers = np.arange(float(terms))
    binomials = np.array([[math.comb(i, j) for j in range(terms)] for i in range(terms)], float)
    return powers, binomials, np.maximum(powers[:, None] - powers, 0)


class Schedule(NamedTuple):
    """The factors of some `events` from time 0 on. It holds numbers only, and none of the user's
    functions, so it can be stored, and gives the same rates whenever it is used.
    """

    events: tuple[object, ...]
    pieces: tuple[Piece, ...]
    assumptions: tuple[str, ...] = ()

    @classmethod
    def of(cls, factors: list[Factor], end: float, time: Time) -> Schedule:
        """Up to the time `end`."""
        events = tuple(factor.event for factor in factors)
        jumps = np.concatenate([[0, end], *(factor.jumps(end) for factor in factors)])
        sampled = [factor.event for factor in factors if not factor.is_stepwise]
        if time == "discrete":
            if sampled and end > MAX_DISCRETE_STEPS:
                raise SizeLimitError(
                    f"a function as scale is called for every step, and {end:g} steps are past the "
                    f"limit of {MAX_DISCRETE_STEPS:,}. Give it as (times, values)."
                )
            jumps = np.arange(end + 1) if sampled else np.ceil(jumps)
        jumps = np.unique(jumps)
        if time == "discrete" or not sampled or end == 0:
            return cls(events, _constant_pieces(factors, jumps))
        fitter = _Fitter(factors, end)
        pieces = [piece for ends in pairwise(jumps.tolist()) for piece in fitter.pieces(*ends)]
        assumption = (
            f"The scale of {', '.join(map(repr, sampled))} was sampled at times at most "
            f"{end / SAMPLES:.3g} apart. It is assumed to have no pulse that is shorter."
        )
        return cls(events, tuple(pieces), (assumption,))

    @property
    def means(self) -> Array:
        """The average of each factor over the whole time."""
        total = sum(piece.means * piece.length for piece in self.pieces)
        return np.maximum(total / self.pieces[-1].end, 0)


def _constant_pieces(factors: list[Factor], times: Array) -> tuple[Piece, ...]:
    """The factors keep their values from each of `times` to the next."""
    values = np.column_stack([factor.at(times[:-1]) for factor in factors])
    changes = np.flatnonzero(np.diff(values, axis=0, prepend=-1).any(axis=1))
    ends, exact = np.append(times[changes], times[-1]).tolist(), np.zeros(len(factors))
    return tuple(
        Piece(begin, end, column, exact)
        for (begin, end), column in zip(pairwise(ends), values[changes, :, None], strict=True)
    )


class _Fitter:
    """Interpolates at Chebyshev points to rounding error, and bisects where that fails.

    A jump or a corner is enclosed in a piece so short that its error does not count, and the
    pieces on each side of it are joined again.
    """

    def __init__(self, factors: list[Factor], end: float) -> None:
        self._factors, self._end, self._count = factors, end, 0
        self._grid = (np.arange(SAMPLES) + 0.5) * (end / SAMPLES)
        self._samples = self._values(self._grid)
        self._sizes = self._samples.max(axis=1)
        self._noise = self._measured_noise()

    def _values(self, times: Array) -> Array:
        return np.array([factor.at(times) for factor in self._factors])

    def _measured_noise(self) -> Array:
        """How rough each factor is nearly everywhere, as one in single precision is."""
        places = (np.arange(9)[:, None] + math.sqrt(0.5)) / 9 + np.arange(12) * math.pi / 2**22
        values = self._values(places.ravel() * self._end).reshape(-1, *places.shape)
        # A sixth difference multiplies noise by about 30, and removes what is smooth.
        noise: Array = np.median(np.abs(np.diff(values, 6)).max(axis=2), axis=1) / 15
        if (rough := np.flatnonzero(noise > _MOST_NOISE * self._sizes)).size:
            raise InvalidOptionError(
                f"the scale of {self._factors[rough[0]].event!r} is random, or changes faster than "
                "it can be sampled. Give it as (times, values), or take a shorter time."
            )
        return np.where(noise > 1e-13 * self._sizes, noise, 0.0)

    def pieces(self, begin: float, end: float) -> list[Piece]:
        found: list[Piece] = []
        pending = [(begin, end)]
        while pending:
            begin, end = pending.pop()
            if (piece := self._fit(begin, end)) is None:
                middle = (begin + end) / 2
                pending += [(middle, end), (begin, middle)]
                continue
            # Two halves of one length have been tried together already.
            may_join = found and not math.isclose(found[-1].length, piece.length, rel_tol=1e-3)
            if may_join and (joined := self._fit(found[-1].begin, end)) is not None:
                found[-1] = joined
                continue
            found.append(piece)
            self._count += 1
            if self._count > MAX_PIECES:
                raise SizeLimitError(
                    f"the scale needs more than {MAX_PIECES:,} smooth pieces by time {end:.6g}. "
                    "If it has that many steps, give it as (times, values)."
                )
        return found

    def _fit(self, begin: float, end: float) -> Piece | None:
        length, times = end - begin, begin + (end - begin) * _NODES
        # A factor may jump exactly at an end.
        times[0], times[-1] = math.nextafter(begin, end), math.nextafter(end, begin)
        values = self._values(times)
        lowest, highest = values.min(axis=1), values.max(axis=1)
        coefficients = (values - values[:, :1]) @ _TO_CHEBYSHEV.T
        coefficients[:, 0] += values[:, 0]
        # A value is rounded, and so is the time at which it is taken.
        slopes = np.median(np.abs(np.diff(values)) / np.diff(_NODES), axis=1) / length
        noise = 2 * EPS * (np.maximum(highest, self._sizes / 8) + slopes * end) + self._noise
        counted = np.abs(coefficients) > noise[:, None]
        counted[:, 0] = True
        terms = int(np.flatnonzero(counted.any(axis=0))[-1]) + 1
        if terms > _DEGREE + 1:
            spread, sizes = highest - lowest, np.maximum(highest, self._sizes)
            if length > 4 * EPS * end and (spread * length > EPS * sizes * self._end / 16).any():
                return None
            return Piece(begin, end, ((lowest + highest) / 2)[:, None], spread)
        kept = np.logical_or.accumulate(counted[:, ::-1], axis=1)[:, ::-1]
        polynomials = (coefficients * kept)[:, :terms] @ _TO_POWERS[:terms, :terms]
        errors = np.abs(coefficients * ~kept).sum(axis=1)
        piece = Piece(begin, end, polynomials, errors)
        inside = slice(self._grid.searchsorted(begin, "right"), self._grid.searchsorted(end))
        gaps = np.abs(piece.at(self._grid[inside]).T - self._samples[:, inside])
        gaps = gaps.max(axis=1, initial=0)
        return (
            None if (gaps > 32 * noise).any() else piece._replace(errors=np.maximum(errors, gaps))
        )

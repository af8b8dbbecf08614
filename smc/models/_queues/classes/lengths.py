"""The distributions of the number of jobs of a class."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import islice

import numpy as np

from smc._core.diagnostics import Diagnostics
from smc._core.distribution import Discrete
from smc._types import Array
from smc.errors import SizeLimitError
from smc.models._queues.classes.delay import Delay

MAX_ORDER = 100
MAX_JOBS = 2**19
# Term n of a series costs n times `Count.cost` multiplications.
MAX_MULTIPLICATIONS = 1e11
_NEGLIGIBLE = 1e-305


class Count(ABC):
    """A number N of jobs, together with the arrival phase."""

    cost = 0

    @abstractmethod
    def probabilities(self) -> Iterator[tuple[Array, Array]]:
        """P(N = n) and P(N > n) by phase, for n = 0, 1, ..."""

    @abstractmethod
    def binomial_moments(self) -> Iterator[Array]:
        """E C(N, j) by phase, for j = 1, 2, ..."""


class InOrder(Count):
    """Jobs that leave in the order in which they came.

    If N of them are present, one has exactly n behind it for each n < N. So P(N > n) is their rate
    times the mean time for which a job is present with n later arrivals.
    """

    def __init__(self, responses: Sequence[tuple[float, Delay]], counted: Sequence[int]) -> None:
        self._responses, self._counted = responses, counted
        classes = responses[0][1].urgent.classes
        self._phase, self._marks = classes.phase, classes.total(counted)
        self.cost = sum(delay.cost for _, delay in responses)

    def _total(self, delays: Sequence[Delay]) -> Iterator[Array]:
        rates = [rate for rate, _ in self._responses]
        each = [delay.series(self._marks) for delay in delays]
        if len(each) == 1:
            return (rates[0] * term for term in each[0])
        return map(np.array(rates).dot, zip(*each, strict=True))

    def probabilities(self) -> Iterator[tuple[Array, Array]]:
        before = self._phase
        for tail in self._total([delay.marked_by(self._counted) for _, delay in self._responses]):
            yield before - tail, tail
            before = tail

    def binomial_moments(self) -> Iterator[Array]:
        return self._total([delay for _, delay in self._responses])


class NoJobs(Count):
    """Those of a class that never arrives."""

    def __init__(self, phase: Array) -> None:
        self._phase = phase

    def probabilities(self) -> Iterator[tuple[Array, Array]]:
        yield self._phase, 0 * self._phase

    def binomial_moments(self) -> Iterator[Array]:
        while True:
            yield 0 * self._phase


class SeriesLength(Discrete):
    """The distribution of a `Count`, in which the arrival phases have these `weights`."""

    def __init__(self, count: Count, weights: Array, diagnose: Callable[[], Diagnostics]) -> None:
        self._count, self._weights, self._diagnose = count, weights, diagnose
        # Rows for pmf and sf. Threads may share it: it is replaced, and never changed in place.
        self._table = np.zeros((2, 0))

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """What ran, the estimated error of the mean, and what was assumed."""
        return self._diagnose()

    def _support(self) -> tuple[float, float]:
        return 0, 0 if isinstance(self._count, NoJobs) else math.inf

    def _moment(self, r: int) -> float:
        if r > MAX_ORDER:
            raise SizeLimitError(f"the order {r} is past the limit of {MAX_ORDER} for moments.")
        # N^r is the sum of C(N, j) times the number of ways to map r things onto j.
        onto = [1]
        for _ in range(r):
            onto = [
                j * (a + b) for j, (a, b) in enumerate(zip([0, *onto], [*onto, 0], strict=True))
            ]
        with np.errstate(over="ignore", invalid="ignore"):
            terms = np.array(list(islice(self._count.binomial_moments(), r))) @ self._weights
            moment = float(terms @ np.array(onto[1:], float))
        if not math.isfinite(moment):
            raise SizeLimitError(f"the moment of order {r} is too large for floating point.")
        return moment

    def _reaching(self, jobs: int) -> Array:
        """The table up to so many `jobs`, or up to where the tail underflows."""
        table = self._table
        if jobs < table.shape[1] or (table.size and not table[1, -1]):
            return table
        most = int(min(MAX_JOBS, math.sqrt(2 * MAX_MULTIPLICATIONS / max(self._count.cost, 1))))
        # Past the limit there is an answer only if the tail underflows before it. A geometric
        # tail does so after 700 times its mean.
        if jobs < most or 700 * self._moment(1) < most:
            table = self._table = self._tabulated(min(max(jobs + 1, 2 * table.shape[1]), most))
            if jobs < table.shape[1] or not table[1, -1]:
                return table
        raise SizeLimitError(
            f"The probabilities of this queue length are computed up to {most:,} jobs, and "
            f"{jobs:,} are needed. Its moments, and the distributions of times, have no such limit."
        )

    def _tabulated(self, count: int) -> Array:
        masses, tails = [], []
        for mass, tail in islice(self._count.probabilities(), count):
            masses.append(float(mass.dot(self._weights)))
            tails.append(float(tail.dot(self._weights)))
            if tails[-1] < _NEGLIGIBLE:
                tails[-1] = 0
                break
        return np.array([masses, tails]).clip(0, 1)

    def _pmf(self, k: np.ndarray) -> Array:
        return np.append(self._reaching(int(k.max()))[0], 0).take(k, mode="clip")

    def _sf(self, x: np.ndarray) -> Array:
        return self._reaching(int(x.max()))[1].take(x, mode="clip")

    def _cdf(self, x: np.ndarray) -> Array:
        masses, tails = self._reaching(int(x.max()))
        return np.where(tails > 0.5, np.cumsum(masses), 1 - tails).take(x, mode="clip")

    def __repr__(self) -> str:
        return f"<Number of jobs: mean {self.mean():.6g}, variance {self.var():.6g}>"


class DeferredLength(Discrete):
    """A length whose mean is known by Little's law. All else is found when first asked for."""

    def __init__(
        self,
        mean: Callable[[], float],
        build: Callable[[], Discrete],
        diagnose: Callable[[], Diagnostics],
    ) -> None:
        self._mean, self._build, self._diagnose = mean, build, diagnose

    @cached_property
    def _whole(self) -> Discrete:
        return self._build()

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """What ran, the estimated error of the mean, and what was assumed."""
        return self._diagnose()

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_whole"}

    def _moment(self, r: int) -> float:
        return self._mean() if r == 1 else self._whole.moment(r)

    def _variance(self) -> float:
        return self._whole.var()

    def _pmf(self, k: np.ndarray) -> Array:
        return self._whole.pmf(k)

    def _sf(self, x: np.ndarray) -> Array:
        return self._whole.sf(x)

    def _cdf(self, x: np.ndarray) -> Array:
        return self._whole.cdf(x)

    def _quantiles(self, q: Array, *, tail: bool) -> Array:
        return self._whole.isf(q) if tail else self._whole.ppf(q)

    def __repr__(self) -> str:
        return f"<Number of jobs: mean {self.mean():.6g}>"

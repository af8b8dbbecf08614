"""Sweeps and products on as many threads as BLAS is allowed."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from smc._kernels.finite import gauss_seidel, multiply, share_from_outside
from smc._types import Array, Sparse

if TYPE_CHECKING:
    from concurrent.futures import Executor

_T = TypeVar("_T")

# A smaller part is swept in less time than it takes to hand it to a thread.
ENTRIES_PER_THREAD = 150_000
# With more of the jumps between the parts, a sweep converges as slowly as Jacobi's.
_MOST_FROM_OUTSIDE = 0.35


def blas_threads() -> int:
    """The threads that BLAS may use at the moment, as the environment or threadpoolctl set them."""
    from threadpoolctl import threadpool_info

    counts = (each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")
    return min(counts, default=1)


class Threads:
    """The threads of one solve: as many as BLAS may use, and as a chain has `entries` for."""

    def __init__(self, entries: int) -> None:
        most = entries // ENTRIES_PER_THREAD
        self.count = min(most, blas_threads()) if most > 1 else 1

    @cached_property
    def _pool(self) -> Executor:
        from concurrent.futures import ThreadPoolExecutor

        # Its threads end when the solve lets go of it, so none is left for a fork to lose.
        return ThreadPoolExecutor(self.count - 1)

    def each(self, work: Callable[..., _T], arguments: Sequence[tuple]) -> list[_T]:
        """`work` on each tuple of `arguments`, at once. The results are in their order."""
        if len(arguments) == 1:
            return [work(*arguments[0])]
        if self.count == 1:
            return [work(*each) for each in arguments]
        jobs = [self._pool.submit(work, *other) for other in arguments[1:]]
        return [work(*arguments[0]), *(job.result() for job in jobs)]


class Multisplitting:
    """The transpose `incoming` of a jump chain, with its states in consecutive parts.

    Notes
    -----
    Each thread sweeps one part by Gauss-Seidel, and takes the other parts from the previous
    iterate. No thread reads what another writes, and sums are added in the order of the parts.
    So a result depends on the number of threads in its last digits, and never on their timing.

    References
    ----------
    U. R. Krieger, Numerical solution methods for large finite Markov chains, which proposes
    regular multisplittings for multiprocessors.
    """

    def __init__(self, incoming: Sparse, threads: Threads) -> None:
        self.incoming, self.threads, self.size = incoming, threads, incoming.shape[0]
        self.parts = self._divided(min(threads.count, incoming.nnz // ENTRIES_PER_THREAD))

    def _divided(self, count: int) -> list[tuple[int, int]]:
        """The most parts of equal work, up to `count`, that few jumps connect."""
        incoming = self.incoming

        def work_before(state: int) -> int:
            """A state costs about as much as three entries."""
            return int(incoming.indptr[state]) + 3 * state

        while count > 1:
            shares = np.linspace(0, work_before(self.size), count + 1)
            bounds = {bisect_left(range(self.size), share, key=work_before) for share in shares}
            parts = list(pairwise(sorted(bounds)))
            if (
                np.mean([share_from_outside(incoming, *each) for each in parts])
                < _MOST_FROM_OUTSIDE
            ):
                return parts
            count = 3 * count // 4
        return [(0, self.size)]

    def each(self, work: Callable[[int, int], _T]) -> list[_T]:
        """``work(first, end)`` for each part, at once."""
        return self.threads.each(work, self.parts)

    @cached_property
    def windows(self) -> list[tuple[int, int]]:
        """For each part, the range of its states and of all that jump to them."""
        if len(self.parts) == 1:
            return self.parts

        def window(first: int, end: int) -> tuple[int, int]:
            origins = self.incoming.indices[self.incoming.indptr[first] : self.incoming.indptr[end]]
            return int(origins.min(initial=first)), int(origins.max(initial=end - 1)) + 1

        return self.each(window)

    @cached_property
    def _copies(self) -> list[tuple[Array, slice, int, int]]:
        """Each part sweeps a copy of its window, which is indexed by state."""
        both = zip(self.windows, self.parts, strict=True)
        return [(np.empty(high), slice(low, high), *part) for (low, high), part in both]

    def sweep(self, y: Array, floor: float, omega: float = 1, *, backward: bool = False) -> None:
        """One sweep of SOR in place, which keeps y above `floor`."""
        if len(self.parts) == 1:
            gauss_seidel(self.incoming, y, omega, backward, floor, 0, self.size)
            return

        def sweep_copy(own: Array, window: slice, first: int, end: int) -> None:
            own[window] = y[window]
            gauss_seidel(self.incoming, own, omega, backward, floor, first, end)

        self.threads.each(sweep_copy, self._copies)
        for own, _, first, end in self._copies:
            y[first:end] = own[first:end]

    def product(self, y: Array) -> Array:
        """y P."""
        result = np.empty(self.size)
        self.each(lambda *part: multiply(self.incoming, y, result, *part))
        return result

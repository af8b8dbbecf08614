"""The Laplace transform of the time of a job that more urgent jobs overtake."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from smc._kernels.queues import descents
from smc.errors import ConvergenceError
from smc.models._queues.classes.delay import Delay
from smc.models._queues.classes.occupation import Rates
from smc.models._queues.classes.stages import Triangular
from smc.models._queues.system import EPS


class DelayTransform:
    """E[exp(-s T); T > 0] for a `Delay`.

    While one unit of the work ahead is done, the arrival phase and the time that passes have the
    transform exp(U(s)), where U(s) = C - s + Σ_k D_k E[exp(U(s) S_k)] over the urgent classes k.

    Attributes
    ----------
    fastest : float
        At least the rate at which any state is left.
    """

    def __init__(self, delay: Delay) -> None:
        urgent, classes = delay.urgent, delay.urgent.classes
        self._delay, self._work = delay, Triangular(delay.rates)
        used = classes.visits[: urgent.count].sum(axis=0).nonzero()[0]
        self._rates = Rates(classes.moves[np.ix_(used, used)], classes.exits[used])
        self._services = Triangular(self._rates)
        initial = classes.initial[: urgent.count, used]
        self._entries = np.tensordot(initial.T, classes.marks[: urgent.count], axes=1)
        self._generator = urgent.unseen.moves
        self._starts = self._services.starts(self._entries)
        self.fastest = -float(classes.moves.diagonal().min() + classes.d0.diagonal().min())
        # Rounding U changes exp(U S) by this share, for a service S of mean length.
        self._noise = 64 * EPS * (1 + self.fastest * classes.visits.sum(axis=1).max())

    def __call__(self, real: float, frequencies: np.ndarray) -> np.ndarray:
        """The transform at real + i frequencies."""
        generators = self._descents(real, frequencies)
        if generators is None:
            raise ConvergenceError(
                "The transform of a time in this queue did not converge: the more urgent classes "
                "are too close to load 1 for so many phases. Its moments can still be computed."
            )
        return self._from(real + 1j * frequencies, generators)

    def _descents(self, real: float, frequencies: np.ndarray) -> np.ndarray | None:
        services, urgent = self._services, self._delay.urgent
        time = services.moves, services.exits, services.ones, self._starts
        phases = self._generator, urgent.arriving
        return descents(*time, *phases, self._noise, real, frequencies)

    def _from(self, s: np.ndarray, generators: np.ndarray) -> np.ndarray:
        waited, then = self._work.endings(self._delay.start, generators), self._delay.then
        return waited.sum(axis=1) if then is None else then.transform(waited, s, generators)

    def moment_generating(self, rate: float) -> float:
        """E[exp(rate T); T > 0], for a `rate` up to `_highest_rate`. It may be infinite."""
        generators = self._descents(-rate, np.zeros(1))
        if generators is None:
            return math.inf
        value = float(self._from(np.array([-rate + 0j]), generators)[0].real)
        return value if value > 0 else math.inf

    @cached_property
    def decay_rate(self) -> float:
        """A rate just below that at which the tail falls."""
        low, high = 0.0, self._highest_rate()
        if self.moment_generating(high) < math.inf:
            return high
        for _ in range(14):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if self.moment_generating(middle) < math.inf else (low, middle)
            )
        return low

    def _highest_rate(self) -> float:
        """The largest w - χ(w) among the w for which the work ahead has a finite E exp(w X).

        χ(w) is the Perron root of C + Σ_k D_k E exp(w S_k). At s = χ(w) - w, U(s) has the Perron
        root w. So that is where the transform has its first pole, or U(s) its branch point.
        """
        then, falling = self._delay.then, self._delay.urgent.falling
        most_rate, most_root = (math.inf, math.inf) if then is None else then.limits
        moves, exits = self._rates

        def rates(roots: np.ndarray) -> np.ndarray:
            shifted = moves + roots[:, None, None] * np.eye(len(exits))
            generating = np.linalg.solve(-shifted, exits[None, :, None])[..., 0]
            matrices = falling + np.tensordot(generating.clip(0, 1e100), self._entries, axes=1)
            return roots - np.linalg.eigvals(matrices).real.max(axis=1)

        top = 0.9995 * min(self._work.decay_rate, self._services.decay_rate, most_root)
        if not top > 0:
            return 0.0
        roots = top * 2.0 ** -np.arange(32)
        best = roots[np.argmax(rates(roots))]
        rate = rates(np.linspace(best / 2, min(2 * best, top), 48)).max()
        return max(0.9995 * min(float(rate) - 16 * EPS * self.fastest, most_rate), 0.0)

"""The discrete-time SM[K]/PH[K]/1 queue, through the age of the job in service."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from smc._core.arrays import frozen
from smc._core.measures import Measure, of_result
from smc._core.model import QueueingModel
from smc._core.phase_type import DiscretePhaseType, as_duration
from smc._core.rates import (
    ROUNDING,
    check_size,
    first_true,
    nonnegative,
    phase_distribution,
    real_array,
)
from smc._core.rounding import mend_rows
from smc._types import Array
from smc.chains import GIM1
from smc.distribution import stationary
from smc.errors import InvalidChainError
from smc.models._queues.discrete_result import DiscreteQueueResult
from smc.models._queues.measures import DISTRIBUTIONS, MEANS
from smc.models._queues.system import require_stable


class DiscreteQueue(QueueingModel):
    """The SM[K]/PH[K]/1 queue: semi-Markov arrivals of K classes, served in order of arrival.

    Time runs in slots. Jobs arrive at the start of a slot, can be served in it, and leave at the
    end of one. `chain` watches the busy slots only. Its level is the number of slots that the job
    in service has already spent in the system, and its phase is the pair (arrival state just after
    that job came, service phase), the second running fastest through all classes. The blocks are

    ``blocks[s] = sum(kron(kernel[k, s], outer(exit, initial[k])) for k in classes)``,

    with ``kron(I, matrix)`` added to ``blocks[0]``.

    Parameters
    ----------
    kernel : (K, S + 1, m, m) array_like
        ``kernel[k, s, i, j]`` is the probability, after an arrival that left state i, that the
        next job comes s slots later, is of class k and leaves state j. ``s = 0`` makes batches.
        With one state, the shape (K, S + 1) will do.
    services : sequence of DiscretePhaseType
        The service time of each class. A dict with the keys 0, 1, ... will do too.

    References
    ----------
    Q.-M. He, Age process, workload process, sojourn times, and waiting times in a discrete-time
    SM[K]/PH[K]/1/FCFS queue, Queueing Systems 49, 2005.

    Examples
    --------
    A job every third slot, with geometric service of mean 2:

    >>> from smc.models import DiscreteQueue, discrete_erlang
    >>> queue = DiscreteQueue([[0, 0, 0, 1]], [discrete_erlang(1, 0.5)])
    >>> round(queue.solve().mean_response_time(), 6)
    2.618034
    """

    def __init__(
        self, kernel: ArrayLike, services: Sequence[DiscretePhaseType] | Mapping[int, Any]
    ) -> None:
        listed: Any = services if isinstance(services, Sequence) else [services]
        if isinstance(services, Mapping):
            listed = [services.get(k) for k in range(len(services))]
        self._services = tuple(
            as_duration(one, f"services[{k}]", DiscretePhaseType) for k, one in enumerate(listed)
        )
        self._kernel = frozen(_checked_kernel(kernel, len(self._services)))
        _, gaps, states, _ = self._kernel.shape
        check_size("The queue", states * sum(one.phases for one in self._services), gaps)
        self._state = phase_distribution(self._kernel.sum(axis=(0, 1)), "The arrival process")
        joint = self._kernel.sum(axis=3) @ self._state
        mean_gap = joint.sum(axis=0) @ np.arange(gaps)
        if mean_gap == 0:
            raise InvalidChainError(
                "All arrivals fall in one slot. kernel[k, s] belongs to a gap of s slots, counted "
                "from 0: give some probability to s >= 1."
            )
        self._rates = joint.sum(axis=1) / mean_gap
        self._loads = self._rates * [one.mean() for one in self._services]

    @property
    def kernel(self) -> Array:
        """The arrival process, by class, gap, and state before and after."""
        return self._kernel

    @property
    def services(self) -> tuple[DiscretePhaseType, ...]:
        """The service time of each class."""
        return self._services

    @property
    def load(self) -> float:
        """The work that arrives per slot. The queue is stable below 1."""
        return float(self._loads.sum())

    @property
    def chain(self) -> GIM1:
        """The age process. Its default boundary is exact: after an idle spell the age is 0."""
        return self._chain

    @cached_property
    def _chain(self) -> GIM1:
        starts = block_diag(*(one.initial for one in self._services))
        ending = self._endings.sum(axis=0)
        blocks: Any = sum(
            np.kron(arriving, np.outer(ending, start))
            for arriving, start in zip(self._kernel, starts, strict=True)
        )
        working = block_diag(*(one.matrix for one in self._services))
        blocks[0] += np.kron(np.eye(len(self._state)), working)
        return self._adopt(GIM1(blocks, time="discrete"))

    @property
    def _endings(self) -> Array:
        """Row k: the probability, from each service phase, that a job of class k leaves."""
        return block_diag(*(one.exit for one in self._services))

    def solve(self, method: str = "auto", **options: Any) -> DiscreteQueueResult:
        """Find the stationary measures.

        Parameters
        ----------
        method : str, optional
        **options
            Those of `smc.stationary`.

        Returns
        -------
        DiscreteQueueResult

        Raises
        ------
        NotErgodicError
            If the load is 1 or more.

        Examples
        --------
        >>> from smc.models import DiscreteQueue, discrete_erlang
        >>> queue = DiscreteQueue([[0, 0, 0, 1]], [discrete_erlang(1, 0.5)])
        >>> round(queue.solve().mean_waiting_time(), 6)
        0.618034
        """
        self._require_stable()
        return DiscreteQueueResult(self, stationary(self.chain, method, **options))

    def _require_stable(self) -> None:
        if self.load >= 1:
            require_stable(self.load, self.chain)

    def _result_from(self, distribution: Any) -> DiscreteQueueResult:
        return DiscreteQueueResult(self, distribution)

    def arguments(self) -> dict[str, Any]:
        return {"kernel": self._kernel, "services": dict(enumerate(self._services))}

    def summary(self) -> dict[str, Any]:
        classes = len(self._services)
        return {
            "time": "discrete",
            "notation": f"SM[{classes}]/PH[{classes}]/1",
            "arrival_rate": float(self._rates.sum()),
            "load": self.load,
        }

    @classmethod
    def measures(cls) -> dict[str, Measure]:
        own = of_result(numbers=MEANS, distributions=DISTRIBUTIONS)
        return own | {"load": Measure("model", "attribute")}

    def __repr__(self) -> str:
        classes = len(self._services)
        return f"<DiscreteQueue: SM[{classes}]/PH[{classes}]/1, load {self.load:.6g}>"


def _checked_kernel(kernel: ArrayLike, classes: int) -> Array:
    array = nonnegative(real_array(kernel, "kernel"), "kernel")
    given = array.shape
    if array.ndim == 2:
        array = array[:, :, None, None]
    if array.ndim != 4 or len(array) != classes or given[2:3] != given[3:] or not array.size:
        raise InvalidChainError(
            f"kernel has shape {given}. With {classes} service time(s) it must be ({classes}, "
            "longest gap + 1, states, states)."
        )
    if (wrong := np.abs(array.sum(axis=(0, 1, 3)) - 1) > ROUNDING).any():
        blocks = [block for of_class in array for block in of_class]
        mend_rows(blocks, 0, wrong, "discrete", "kernel", normalise=False)
    totals = array.sum(axis=(0, 1, 3))
    if (state := first_true(np.abs(totals - 1) > ROUNDING)) is not None:
        raise InvalidChainError(
            f"kernel[:, :, {state}, :] sums to {totals[state]:.10g}. The probabilities out of each "
            "state must sum to 1 over classes, gaps and next states."
        )
    return array / totals[:, None]

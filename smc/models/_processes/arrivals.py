"""Markovian arrival processes in continuous time."""

from __future__ import annotations

import math
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smc._core.arguments import real_number, whole_count
from smc._core.arrays import as_stack, frozen
from smc._core.labels import aligned
from smc._core.measures import Measure
from smc._core.model import Model
from smc._core.phase_type import DiscretePhaseType, PhaseType, as_duration
from smc._core.rates import (
    balance_rows,
    check_size,
    nonnegative,
    off_diagonal,
    phase_distribution,
    probability_vector,
    rate_matrix,
    real_array,
    square,
    vector,
    with_exits,
)
from smc._kernels.phase_type import add_kronecker, row_sums, set_diagonal
from smc._types import Array
from smc.errors import InvalidChainError, InvalidOptionError


class BMAP(Model):
    """A batch Markovian arrival process.

    Parameters
    ----------
    blocks : (K + 1, m, m) array_like
        ``blocks[k]`` holds the rates of the phase changes that bring k jobs. Their sum is a
        generator with one closed class. The m × (K + 1)m block row is also accepted.
    normalise : bool, optional
        Set the diagonal so that each row sums to 0. Without it, only rows that miss by the
        rounding of their printed digits are repaired, with a warning.

    References
    ----------
    M. F. Neuts, Structured Stochastic Matrices of M/G/1 Type and Their Applications, 1989.

    Examples
    --------
    >>> from smc.models import BMAP
    >>> BMAP([[[-3]], [[2]], [[1]]])
    <BMAP: 1 phase, rate 4, batches of up to 2>
    """

    def __init__(self, blocks: ArrayLike, *, normalise: bool = False) -> None:
        stack = real_array(as_stack("blocks", aligned(blocks)[0]), "blocks")
        check_size("The process", stack.shape[1])
        nonnegative(np.concatenate([off_diagonal(stack[0])[None], stack[1:]]), "blocks")
        balance_rows(stack, "the blocks together", normalise=normalise)
        self._set(stack)

    def _set(self, stack: Array) -> None:
        """Keep these blocks of nonnegative rates, whose rows sum to 0."""
        if len(stack) == 2:
            jobs = batches = row_sums(stack[1])
            generator = stack[0] + stack[1]
        else:
            batches, jobs = stack[1:].sum(axis=(0, 2)), np.arange(len(stack)) @ stack.sum(axis=2)
            generator = stack.sum(axis=0)
        set_diagonal(stack[0], batches)
        self._phase = phase_distribution(generator, "The arrival process")
        self._rate = float(jobs.dot(self._phase))
        if self._rate == 0:
            raise InvalidChainError(
                "In the long run the process brings no arrivals. Give a positive arrival rate to a "
                "phase that it keeps visiting."
            )
        if len(stack) > 2:
            stack = stack[: np.flatnonzero(stack.any(axis=(1, 2)))[-1] + 1]
        self._blocks = frozen(stack)

    @property
    def blocks(self) -> Array:
        """The matrices D0, D1, ..., by the size of the batch."""
        return self._blocks

    @property
    def phases(self) -> int:
        """The number of phases."""
        return len(self._phase)

    @property
    def rate(self) -> float:
        """The mean number of jobs per unit of time."""
        return self._rate

    def arguments(self) -> dict[str, Any]:
        return {"blocks": self._blocks}

    def summary(self) -> dict[str, Any]:
        return {
            "time": "continuous",
            "phases": self.phases,
            "rate": self._rate,
            "largest_batch": len(self._blocks) - 1,
        }

    @classmethod
    def measures(cls) -> dict[str, Measure]:
        return {
            "rate": Measure("model", "attribute"),
            "autocorrelation": Measure("model", "whole"),
            "interarrival_time": Measure("model", gives_distribution=True),
        }

    def interarrival_time(self) -> PhaseType:
        """The stationary distribution of the time between two batches.

        Returns
        -------
        PhaseType

        Examples
        --------
        >>> from smc.models import mmpp
        >>> mmpp([[-1, 1], [3, -3]], [4, 0]).interarrival_time()
        <PhaseType: 2 phases, mean 0.333333, variance 0.166667>
        """
        arriving = self._blocks[1:].sum(axis=0)
        return PhaseType._from_rates(self._after_arrival(), self._blocks[0], arriving.sum(axis=1))

    def autocorrelation(self, lag: int = 1) -> float:
        """The correlation of two times between batches.

        Parameters
        ----------
        lag : int, optional
            How many batches they are apart.

        Returns
        -------
        float

        Examples
        --------
        >>> from smc.models import mmpp
        >>> round(mmpp([[-0.1, 0.1], [0.1, -0.1]], [4, 1]).autocorrelation(1), 4)
        0.2222
        """
        if (lag := whole_count("lag", lag)) == 0:
            return 1.0
        gap = self.interarrival_time()
        embedded = gap._visits @ self._blocks[1:].sum(axis=0)
        later = np.linalg.matrix_power(embedded, lag) @ gap._visits.sum(axis=1)
        return float(gap.initial @ gap._visits @ (later - gap.mean()) / gap.var())

    def batched(self, sizes: ArrayLike) -> BMAP:
        """Make each arrival of a MAP a batch.

        Parameters
        ----------
        sizes : array_like
            ``sizes[k]`` is the probability of k + 1 jobs.

        Returns
        -------
        BMAP

        Examples
        --------
        >>> from smc.models import poisson
        >>> poisson(1).batched([0.5, 0, 0.5])
        <BMAP: 1 phase, rate 2, batches of up to 3>
        """
        if len(self._blocks) > 2:
            raise InvalidOptionError("This process already has batches. Call batched on a MAP.")
        weights = probability_vector(sizes, "sizes")
        check_size("The process", self.phases, len(weights) + 1)
        batches = np.multiply.outer(weights, self._blocks[1])
        return _process(np.concatenate([self._blocks[:1], batches]))

    def _generator(self) -> Array:
        """That of the phase, whether jobs arrive or not."""
        return with_exits(self._blocks.sum(axis=0), np.zeros(self.phases))

    def _after_arrival(self) -> Array:
        """The distribution of the phase just after an arrival."""
        flow = self._phase @ self._blocks[1:].sum(axis=0)
        return flow / flow.sum()

    def __repr__(self) -> str:
        largest = len(self._blocks) - 1
        phases = "1 phase" if self.phases == 1 else f"{self.phases} phases"
        batches = f", batches of up to {largest}" if largest > 1 else ""
        return f"<{type(self).__name__}: {phases}, rate {self._rate:.6g}{batches}>"


class MAP(BMAP):
    """A Markovian arrival process: a `BMAP` whose jobs come one at a time.

    Parameters
    ----------
    d0, d1 : (m, m) array_like
        The rates of the phase changes without and with an arrival. ``d0 + d1`` is a generator.
    normalise : bool, optional
        Set the diagonal so that each row sums to 0. Without it, only rows that miss by the
        rounding of their printed digits are repaired, with a warning.

    Examples
    --------
    >>> from smc.models import MAP
    >>> MAP([[-3, 1], [1, -1]], [[2, 0], [0, 0]])
    <MAP: 2 phases, rate 1>
    """

    def __init__(self, d0: ArrayLike, d1: ArrayLike, *, normalise: bool = False) -> None:
        if not type(d0) is type(d1) is np.ndarray:
            d0, d1 = aligned(d0, d1)
        silent, arriving = rate_matrix(d0, "d0", has_diagonal=True), rate_matrix(d1, "d1")
        if silent.shape != arriving.shape:
            raise InvalidChainError(
                f"d0 has shape {silent.shape} and d1 {arriving.shape}. They must be the same."
            )
        stack = np.array([silent, arriving])
        balance_rows(stack, "d0 + d1", normalise=normalise)
        self._set(stack)

    @property
    def d0(self) -> Array:
        """The rates of the phase changes without an arrival."""
        return self._blocks[0]

    @property
    def d1(self) -> Array:
        """The rates of the phase changes with an arrival."""
        return self._blocks[1]

    def arguments(self) -> dict[str, Any]:
        return {"d0": self.d0, "d1": self.d1}


def poisson(rate: float) -> MAP:
    """The Poisson process.

    Parameters
    ----------
    rate : float
        The mean number of jobs per unit of time.

    Returns
    -------
    MAP

    Examples
    --------
    >>> from smc.models import poisson
    >>> poisson(2.0).batched([0.5, 0.5])
    <BMAP: 1 phase, rate 3, batches of up to 2>
    """
    rate = real_number("rate", rate, positive=True)
    return MAP([[-rate]], [[rate]])


def mmpp(generator: ArrayLike, rates: ArrayLike, *, normalise: bool = False) -> MAP:
    """The Markov-modulated Poisson process: ``rates[i]`` while the chain `generator` is in i.

    Parameters
    ----------
    generator : (m, m) array_like
        The rates between the states of the environment.
    rates : (m,) array_like
        The arrival rate in each state.
    normalise : bool, optional
        Set the diagonal so that each row sums to 0. Without it, only rows that miss by the
        rounding of their printed digits are repaired, with a warning.

    Returns
    -------
    MAP

    Examples
    --------
    >>> from smc.models import mmpp
    >>> mmpp([[-1, 1], [3, -3]], [4, 0])
    <MAP: 2 phases, rate 3>
    """
    generator, rates = aligned(generator, rates)
    environment = square(generator, "generator")
    nonnegative(off_diagonal(environment), "generator")
    balance_rows(environment[None], "generator", normalise=normalise)
    arriving = vector(rates, "rates", len(environment))
    return MAP(with_exits(environment, arriving), np.diag(arriving))


def renewal(interarrival_time: PhaseType) -> MAP:
    """The process whose times between arrivals are independent, with this distribution.

    Parameters
    ----------
    interarrival_time : PhaseType
        Without an atom at 0.

    Returns
    -------
    MAP

    Examples
    --------
    >>> from smc.models import erlang, renewal
    >>> renewal(erlang(2, 1.0))
    <MAP: 2 phases, rate 0.5>
    """
    return _renewal(as_duration(_as_phase_type(interarrival_time), "interarrival_time"))


def _renewal(gap: PhaseType) -> MAP:
    process = MAP.__new__(MAP)
    stack = np.zeros((2, gap.phases, gap.phases))
    stack[0] = gap.matrix
    add_kronecker(stack[1], gap.exit[:, None], gap.initial[None])
    process._set(stack)
    return process


def superpose(*streams: BMAP | PhaseType) -> BMAP:
    """Merge independent streams: each block is the Kronecker sum of theirs.

    The result is a `MAP` unless a stream has batches. The last stream's phase runs fastest.

    Parameters
    ----------
    *streams : MAP, BMAP or PhaseType
        A phase-type distribution stands for its renewal process.

    Returns
    -------
    MAP or BMAP

    Examples
    --------
    >>> from smc.models import mmpp, poisson, superpose
    >>> superpose(poisson(1.0), mmpp([[-1, 1], [3, -3]], [4, 0]))
    <MAP: 2 phases, rate 4>
    """
    if not streams:
        raise InvalidOptionError("superpose needs at least one stream.")
    stacks = [as_arrivals(one, f"Stream {k + 1}").blocks for k, one in enumerate(streams)]
    phases = math.prod(stack.shape[1] for stack in stacks)
    check_size("The superposition", phases, max(len(stack) for stack in stacks))
    return _process(reduce(_kronecker_sums, stacks))


def as_arrivals(value: Any, name: str) -> BMAP:
    if isinstance(value, BMAP):
        return value
    if isinstance(value, PhaseType):
        return _renewal(as_duration(value, name))
    if isinstance(value, DiscretePhaseType):
        raise InvalidOptionError(f"{name} counts slots. For discrete time, use DiscreteQueue.")
    if isinstance(gap := _as_phase_type(value), PhaseType):
        return _renewal(gap)
    raise InvalidOptionError(
        f"{name} must be a MAP, a BMAP or a PhaseType, such as smc.models.poisson(rate) or "
        f"exponential(rate), not {type(value).__name__}. A Queue with one class also takes "
        "deterministic(d) and a scipy.stats distribution, such as scipy.stats.lognorm(0.5)."
    )


def _as_phase_type(value: Any) -> Any:
    """The Erlang distribution that one of `scipy.stats` equals, or else `value`."""
    if isinstance(value, PhaseType):
        return value
    from smc.models._processes.stated_times import phase_type_of

    return phase_type_of(value) or value


def _kronecker_sums(left: Array, right: Array) -> Array:
    size = left.shape[1] * right.shape[1]
    merged = np.zeros((max(len(left), len(right)), size, size))
    merged[: len(left)] += np.kron(left, np.eye(right.shape[1]))
    merged[: len(right)] += np.kron(np.eye(left.shape[1]), right)
    return merged


def _process(blocks: Array) -> BMAP:
    return BMAP(blocks) if blocks[2:].any() else MAP(blocks[0], blocks[1])

"""With an infinite buffer, the level has a phase-type distribution."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.phase_type import PhaseType
from smc._core.rates import MAX_PHASES, with_exits
from smc._core.squares import Squares
from smc.distribution._fluid.distribution import FluidDistribution, Joint
from smc.equations._riccati.doubling import bounded, doubling
from smc.equations._riccati.tail import Tail, tail_of
from smc.errors import SizeLimitError

if TYPE_CHECKING:
    from smc._types import Array
    from smc.equations import Solution


class InfiniteBuffer(FluidDistribution):
    """P(level > x, phase) = flows exp(K x) times. In reversed time, K is a sub-generator."""

    _method = "phase-type, after doubling"

    def __init__(self, solution: Solution, tail: Tail | None = None) -> None:
        self.solution, self.chain = solution, solution.chain
        if tail is None:
            matrices = solution.arrays()
            psi, k, u = matrices["Psi"], matrices["K"], matrices["U"]
            tail = tail_of(self.chain._moving, self.chain.drift, psi, k, u)
        self._tail, self._empty, self._full = tail, tail.empty, np.zeros(len(tail.empty))
        self._level = self._weighted(np.ones(len(tail.empty)), tail.k, tail.starts)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.solution,)

    def _weighted(self, weights: Array, k: Array, starts: Array) -> PhaseType:
        """The level, with the probabilities of the phases multiplied by `weights`."""
        tail = self._tail
        atom = float(tail.empty.dot(weights))
        return PhaseType._from_tail(tail.flows, k, starts, tail.times.dot(weights), atom)

    def _support(self) -> tuple[float, float]:
        return self._level._support()

    def _moment(self, r: int) -> float:
        return self._level._moment(r)

    def _pdf(self, x: Array) -> Array:
        return self._level._pdf(x)

    def _cdf(self, x: Array) -> Array:
        return self._level._cdf(x)

    def _sf(self, x: Array) -> Array:
        return self._level._sf(x)

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        return self._level._draw(count, rng)

    @cached_property
    def _forward(self) -> tuple[Squares, float, Array, float]:
        """exp(K x) as a chain that runs forwards, with its rate, its scaling v and its horizon.

        With v = (-K)^-1 1, the matrix diag(v)^-1 K diag(v) is a sub-generator, and ends at 1 / v.
        """
        tail = self._tail
        v = tail.flows.dot(tail.reversed_fundamental()) / tail.flows
        rates = with_exits(tail.k * (v / v[:, None]), 1 / v)
        rate, step = -rates.diagonal().min(), np.eye(len(rates) + 1)
        step[:-1] += np.column_stack([rates, 1 / v]) / rate
        # No phase ends at a lower rate than 1 / max(v), so by the horizon all has underflowed.
        return Squares(step, continuous=True), rate, v / v.max(), 1500 * v.max()

    def _joint(self, x: Array) -> Joint:
        tail, (squares, rate, scaling, horizon) = self._tail, self._forward
        steps = np.minimum(x, horizon) * rate
        starts, flows = (np.append(row * scaling, 0) for row in (tail.starts, tail.flows))
        rows = (
            squares.integrals(starts / rate, steps),
            squares.at(starts, steps),
            squares.at(flows, steps),
        )
        return Joint(*(row[:, :-1] / scaling @ tail.times for row in rows))

    def _second_run(self) -> InfiniteBuffer:
        moving, drift = self._nudged()
        psi, k, u, *_ = bounded(moving, doubling(moving, True).x, drift)
        return InfiniteBuffer(self.solution, tail_of(moving, drift, psi, k, u))

    def _sojourn_time(self, input_rates: Array, output_rates: Array) -> PhaseType:
        tail, speed = self._tail, output_rates.max()
        if output_rates.min() == speed:
            time = self._weighted(input_rates, tail.k * speed, tail.starts * speed)
        else:
            time = self._with_changing_output(input_rates, output_rates)
        return time._carrying(self._diagnostics_of_sojourn())

    def _with_changing_output(self, input_rates: Array, output_rates: Array) -> PhaseType:
        """The level that a drop finds is phase-type, and runs down at the current output rate.

        So the state is a pair: a phase of that distribution, and the phase of the queue.
        """
        tail, m = self._tail, self.chain.phases
        if len(tail.flows) * m > MAX_PHASES:
            raise SizeLimitError(
                f"with output rates that change, the sojourn time has a phase for each of "
                f"{len(tail.flows):,} rising phases times {m:,} phases, and the limit is "
                f"{MAX_PHASES:,}. Its mean is pi.mean() over the mean input rate."
            )
        rates, ending = tail.reversed_rates()
        moves: Any = np.kron(rates, np.diag(output_rates))
        moves += np.kron(np.eye(len(rates)), self.chain.generator)
        found, atom = (tail.flows[:, None] * tail.times) * input_rates, tail.empty.dot(input_rates)
        total = found.sum() + atom
        exit = np.outer(ending, output_rates).ravel()
        return PhaseType._from_rates(found.ravel() / total, moves, exit, atom / total)

"""Transient distributions of a finite chain."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from smc.finite import stationary
from smc.timing._evolution.dynamics import Dynamics, Snapshots
from smc.timing._results import TransientDistribution

if TYPE_CHECKING:
    from smc._core.progress import Progress
    from smc._types import Array
    from smc.chains import FiniteChain
    from smc.timing._question import Question

PERIODIC = "The chain is periodic. The long run is the average over the steps of a period."


def finite_snapshots(
    chain: FiniteChain, start: Array, question: Question, progress: Progress
) -> Snapshots:
    """Each row is scaled to sum to 1."""
    if question.schedule is None:
        found = question.with_constant_rates(Dynamics.of(chain), start, progress)
    else:
        evolution = question.varying_evolution(chain._moves, chain.time)
        found = evolution.at(start, question.times, progress)
    found.values[:] /= found.values.sum(axis=1, keepdims=True)
    return found


def finite_results(
    chain: FiniteChain, times: Array, found: Snapshots, assumptions: tuple[str, ...]
) -> list[TransientDistribution]:
    return [
        TransientDistribution(
            chain=chain,
            pi=pi,
            residual=math.nan,
            method=method,
            error_estimate=float(truncation + rounding),
            time=float(time),
            error_bound=float(truncation + rounding),
            truncation_error=float(truncation),
            _assumptions=assumptions,
        )
        for time, pi, truncation, rounding, method in zip(times, *found, strict=True)
    ]


def finite_long_run(chain: FiniteChain, start: Array) -> TransientDistribution:
    """The closed classes' stationary distributions, each with the chance of ending there."""
    limit = stationary(chain, start=start) if len(chain.closed_classes) > 1 else stationary(chain)
    return TransientDistribution(
        chain=chain,
        pi=limit.pi,
        residual=math.nan,
        method=limit.method,
        error_estimate=limit.error_estimate,
        time=math.inf,
        error_bound=limit.error_estimate,
        truncation_error=0.0,
        _assumptions=(PERIODIC,) if chain.period > 1 else (),
    )

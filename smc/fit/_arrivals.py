"""`arrivals`: a Markovian arrival process for a trace."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smc._core.arguments import require_choice, whole_number
from smc._core.progress import Progress
from smc._core.seeds import generator
from smc._types import Array
from smc.errors import InvalidOptionError
from smc.fit._likelihood import Statistics, report_failure
from smc.fit._marked import MAX_PHASES, TOLERANCE, Gaps
from smc.fit._queue_aim import fit_to_queues, in_local_services, with_unit_rate
from smc.fit._samples import (
    as_times,
    gaps_of,
    interval_in_seconds,
    require_enough,
    sorted_trace,
    times_of_counts,
    without_zeros,
)
from smc.models._processes.arrivals import MAP

AIMS = ("likelihood", "queue")
PHASES_TRIED = (1, 2, 3, 4, 6, 8)


def arrivals(
    timestamps: ArrayLike | None = None,
    phases: int | None = None,
    aim: str = "likelihood",
    *,
    services: ArrayLike | None = None,
    counts: ArrayLike | None = None,
    interval: float = 1.0,
    seed: Any = 0,
    progress: bool = True,
) -> MAP:
    """A Markovian arrival process with the rate of a trace, and with its bursts.

    Parameters
    ----------
    timestamps : array_like
        The times of the arrivals, in any order: numbers, or dates, which count in seconds. If some
        are equal, all are spread at random over one tick of the clock.
    phases : int, optional
        By likelihood, the default is the one of 1, 2, 3, 4, 6 and 8 with the best Bayesian
        information criterion, counting phases² parameters. For ``aim="queue"`` it is 8, or fewer
        for a short trace.
    aim : {"likelihood", "queue"}, optional
        The likeliest MAP, or the one whose queues have the mean and the quantiles of the response
        time that the trace itself causes, at loads from 0.02 to 0.8. To size a system, take the
        second.
    services : array_like, optional
        For ``aim="queue"``, the service of each job. The MAP then follows the work that arrives,
        which matters if the jobs are longer at some times than at others.
    counts : array_like, optional
        In place of `timestamps`, the number of arrivals in each of consecutive intervals. Within
        an interval they are taken to come at random.
    interval : float or timedelta, optional
        The length of those intervals.
    seed : int, optional
        The same seed gives the same fit.
    progress : bool, optional
        Show the progress of a long fit on standard error.

    Returns
    -------
    MAP
        With an `UnverifiedWarning` if the fit did not converge.

    Raises
    ------
    InvalidOptionError
        If the gaps are constant or too few.

    Examples
    --------
    >>> import numpy as np, smc
    >>> times = np.cumsum(np.random.default_rng(1).exponential(0.5, 5000))
    >>> process = smc.fit.arrivals(times)
    >>> process.phases, round(process.rate)
    (1, 2)
    """
    require_choice("aim", aim, AIMS)
    rng = generator(seed)
    if (timestamps is None) == (counts is None):
        raise InvalidOptionError("give either timestamps, or counts with their interval.")
    if services is not None and (aim != "queue" or counts is not None):
        raise InvalidOptionError(
            'services go with timestamps and aim="queue". See smc.fit.workload.'
        )
    if services is not None:
        times, work = sorted_trace(timestamps, services, from_zero=False)
    elif counts is None:
        times = np.sort(as_times(timestamps))
    else:
        interval = interval_in_seconds(interval)
        times = times_of_counts(counts, interval, rng)
    candidates = numbers_of_phases(phases, len(times) - 1, classes=1)
    gaps = gaps_of(times, rng)
    # Counts also tell of the empty intervals before the first arrival and after the last.
    unit = gaps.mean() if counts is None else np.size(counts) * interval / len(times)
    with Progress(progress) as shown:
        if aim == "queue":
            scaled = gaps if services is None else in_local_services(gaps, without_zeros(work)[1:])
            stack = fit_to_queues(scaled / scaled.mean(), candidates[-1], rng, shown)
        else:
            samples = (Gaps(gaps / gaps.mean(), n) for n in candidates)
            sample, found = likeliest(samples, rng, shown)
            report_failure(found, TOLERANCE, "the arrivals")
            stack = sample.stack(found.rates)
    return MAP(*in_units(stack, unit))


def numbers_of_phases(phases: Any, gaps: int, classes: int) -> list[int]:
    """The number that was asked for, or those to choose from. There must be enough gaps."""
    if phases is not None:
        phases = whole_number("phases", phases, least=1, most=MAX_PHASES)
    require_enough(max(gaps, 0), classes * (phases or 1) ** 2, f"a MAP of order {phases or 1}")
    if phases is not None:
        return [phases]
    return [n for n in PHASES_TRIED if n == 1 or 10 * classes * n**2 < gaps]


def likeliest(
    samples: Iterable[Gaps], rng: np.random.Generator, progress: Progress
) -> tuple[Gaps, Statistics]:
    """Of the same gaps with several numbers of phases, the fit with the best criterion."""

    def criterion(fit: tuple[Gaps, Statistics]) -> float:
        count, classes = fit[0].weights.shape
        return 2 * count * fit[1].log_likelihood - classes * fit[0].phases ** 2 * math.log(count)

    climbed = (
        (each, each.likelihood.maximum_near(each.search(rng, progress), TOLERANCE, progress))
        for each in samples
    )
    return max(climbed, key=criterion)


def in_units(stack: Array, mean_gap: float) -> Array:
    """The matrices with exactly the trace's rate, and without the rates that went to 0."""
    stack = with_unit_rate(stack) / mean_gap
    np.fill_diagonal(stack[0], 0)
    stack[stack < 1e-100 / mean_gap] = 0
    stack[0] -= np.diag(stack.sum(axis=(0, 2)))
    return stack

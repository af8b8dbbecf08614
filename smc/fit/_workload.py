"""`workload`: arrivals and services together, for traces in which long jobs come together."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, softmax

from smc._core.arguments import whole_number
from smc._core.phase_type import PhaseType
from smc._core.progress import Progress
from smc._core.seeds import generator
from smc._types import Array
from smc.errors import InvalidOptionError
from smc.fit._arrivals import in_units, likeliest, numbers_of_phases
from smc.fit._likelihood import report_failure
from smc.fit._marked import TOLERANCE, Gaps
from smc.fit._phase_type import phase_type
from smc.fit._samples import gaps_of, require_varied, sorted_trace, without_zeros
from smc.models._processes.marked import MarkedMAP

MAX_CLASSES = 8
_STEPS_OF_MIXTURE, _ALTERNATIONS, _STEPS_OF_EM = 15, 12, 3
# The gamma densities that tell the classes apart have at most this shape, so none takes one value.
_LARGEST_SHAPE = 50.0


def workload(
    timestamps: ArrayLike,
    services: ArrayLike,
    phases: int | None = None,
    *,
    classes: int = 2,
    service_phases: int | None = 3,
    seed: Any = 0,
    progress: bool = True,
) -> tuple[MarkedMAP, dict[int, PhaseType]]:
    """A marked MAP and a service time for each class, to pass to `smc.models.Queue`.

    The class of a job is hidden, and shows in the length of its service. The marked MAP is the
    likeliest for the gaps and these lengths together, so it knows when the long jobs come.

    Parameters
    ----------
    timestamps, services : array_like
        The time at which each job came, as for `arrivals`, and the length of its service.
    phases : int, optional
        Those of the marked MAP. By default they are chosen as by `arrivals`.
    classes : int, optional
        The number of classes of jobs.
    service_phases : int or None, optional
        Those of each service time. With None they are chosen as by `phase_type`.
    seed : int, optional
        The same seed gives the same fit.
    progress : bool, optional
        Show the progress of a long fit on standard error.

    Returns
    -------
    arrivals : MarkedMAP
    service : dict of PhaseType
        The classes are 0, 1, ..., from the shortest mean service to the longest. The pair has the
        rate and the load of the trace.

    Examples
    --------
    >>> import numpy as np, smc
    >>> rng = np.random.default_rng(1)
    >>> is_long = np.arange(4000) // 50 % 2 == 1
    >>> times, services = rng.exponential(10, 4000).cumsum(), rng.exponential(1 + 9 * is_long)
    >>> arrivals, service = smc.fit.workload(times, services, 2)
    >>> [round(time.mean()) for time in service.values()]
    [1, 10]
    """
    classes = whole_number("classes", classes, least=1, most=MAX_CLASSES)
    times, work = sorted_trace(timestamps, services, from_zero=False)
    candidates, rng = numbers_of_phases(phases, len(times) - 1, classes), generator(seed)
    require_varied("services", work)
    # A gap ends in the arrival of its job, so the first job has none.
    gaps, sizes = gaps_of(times, rng), without_zeros(work)[1:]
    scaled_gaps, scaled_sizes = gaps / gaps.mean(), sizes / sizes.mean()

    with Progress(progress) as shown:
        densities = _of_independent_jobs(scaled_sizes, classes)
        sample, found = likeliest((Gaps(scaled_gaps, n, densities) for n in candidates), rng, shown)
        for step in range(_ALTERNATIONS if classes > 1 else 0):
            shown.show("telling the classes apart, step", step + 1, _ALTERNATIONS)
            densities = _densities(scaled_sizes, sample.classes_at(found.rates))
            sample = Gaps(scaled_gaps, sample.phases, densities)
            found = sample.likelihood.after_em(found.rates, _STEPS_OF_EM)
        found = sample.likelihood.maximum_near(found.rates, TOLERANCE, shown)
    report_failure(found, TOLERANCE, "the marked arrivals")

    membership = sample.classes_at(found.rates)
    if membership.sum(axis=0).min() < 2 * (service_phases or 1):
        raise InvalidOptionError(
            f"the trace does not have {classes} classes: one gets only "
            f"{membership.sum(axis=0).min():.2g} jobs. Give fewer classes."
        )
    order = np.argsort(sizes @ membership / membership.sum(axis=0))
    d0, *marks = in_units(sample.stack(found.rates), gaps.mean())
    process = MarkedMAP(d0, {name: marks[place] for name, place in enumerate(order)})
    # The shares of the classes in the MAP differ a little from those in the trace.
    means = (sizes @ membership / membership.sum(axis=0))[order]
    sizes = sizes * work.mean() / (means @ list(process.rates.values()) / process.rate)
    return process, {
        name: phase_type(
            sizes, service_phases, weights=membership[:, place], seed=rng, progress=progress
        )
        for name, place in enumerate(order)
    }


def _of_independent_jobs(sizes: Array, classes: int) -> Array:
    """The densities of a mixture of gamma distributions, by EM from groups of equal size."""
    ranks = np.argsort(np.argsort(sizes, kind="stable"))
    membership = np.eye(classes)[ranks * classes // len(sizes)] + 0.05
    for _ in range(_STEPS_OF_MIXTURE):
        joint = _densities(sizes, membership) * membership.mean(axis=0)
        membership = joint / joint.sum(axis=1, keepdims=True)
    return _densities(sizes, membership)


def _densities(sizes: Array, membership: Array) -> Array:
    """The likelihood of each size in each class, up to a factor for each job."""
    logs, weights = np.log(sizes), np.maximum(membership, 1e-200)
    means, mean_logs = np.array([sizes, logs]) @ weights / weights.sum(axis=0)
    # With s = log(mean) − mean(log), the likeliest shape solves log k − ψ(k) = s ≈ 1/2k + 1/12k².
    spread = np.maximum(np.log(means) - mean_logs, 1 / (2 * _LARGEST_SHAPE))
    shapes = (1 + np.sqrt(1 + 4 * spread / 3)) / (4 * spread)
    rates = shapes / means
    exponents = np.outer(logs, shapes) - np.outer(sizes, rates)
    return np.maximum(softmax(exponents + shapes * np.log(rates) - gammaln(shapes), axis=1), 1e-30)

"""Checks of the measurements that users give, and the treatment of a coarse clock."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from smc._core.arguments import real_number
from smc._core.distribution import numbers
from smc._core.notices import warn
from smc._types import Array
from smc.errors import InvalidOptionError, SizeLimitError

MAX_SAMPLES = 10**8
_SECOND = np.timedelta64(1, "s")


def _in_seconds(name: str, value: Any, are_moments: bool) -> Any:
    """Dates count from the earliest of them, and durations are in seconds. Numbers stay."""
    try:
        array = np.asarray(value)
    except ValueError:
        return value
    if not array.size:
        return value
    first = array.flat[0]
    if isinstance(first, datetime | np.datetime64) and not are_moments:
        raise InvalidOptionError(
            f"{name} holds dates, and not lengths of time. Give differences, such as end - start."
        )
    if isinstance(first, datetime):
        return [(each - first) / timedelta(seconds=1) for each in array.flat]
    if isinstance(first, timedelta):
        return [each / timedelta(seconds=1) for each in array.flat]
    if array.dtype.kind == "M":
        array = array - np.nanmin(array)
    elif are_moments and array.dtype.kind in "iu" and array.max() > 2**53:
        # Nanoseconds since 1970 have more digits than a float.
        return array - array.min()
    return array / _SECOND if array.dtype.kind == "m" else value


def _as_vector(name: str, value: Any, *, are_moments: bool = False) -> Array:
    """A vector of finite numbers, from a row or a column of numbers, dates or durations."""
    if isinstance(value, Iterator):
        value = list(value)
    array = numbers(name, _in_seconds(name, value, are_moments))
    if array.ndim == 0 or array.size != max(array.shape):
        raise InvalidOptionError(f"{name} must be a vector; its shape is {array.shape}.")
    if array.size > MAX_SAMPLES:
        raise SizeLimitError(f"{name} has {array.size:,} values; the limit is {MAX_SAMPLES:,}.")
    array = np.ascontiguousarray(array).ravel()
    if not (finite := np.isfinite(array)).all():
        raise InvalidOptionError(
            f"{name}[{finite.argmin()}] is {array[finite.argmin()]}, and not a finite number. "
            "Leave out the missing values."
        )
    return array


def as_times(timestamps: Any) -> Array:
    """Points in time, in the order given."""
    times = _as_vector("timestamps", timestamps, are_moments=True)
    warn_if_gaps("timestamps", times)
    return times


def is_shuffled(values: Array) -> bool:
    """Logs are sorted, or nearly so, one way or the other."""
    steps = np.diff(values)
    return bool(min((steps < 0).sum(), (steps > 0).sum()) > 0.2 * len(steps))


def warn_if_gaps(name: str, times: Array) -> None:
    """The middle half of a trace's times spans about half of it. That of its gaps is narrow."""
    if len(times) >= 50 and is_shuffled(times):
        lowest, lower, upper, highest = np.quantile(times, [0, 0.25, 0.75, 1])
        if upper - lower < 0.25 * (highest - lowest):
            warn(
                f"the {name} are in no order and crowd together, as gaps or counts do, but are "
                "taken as the times of the arrivals. If they are gaps, give their cumulative sum. "
                "If they are times, sort them."
            )


def interval_in_seconds(interval: Any) -> float:
    """A positive number, or a duration."""
    if isinstance(interval, timedelta | np.timedelta64):
        interval = _as_vector("interval", [interval])[0]
    return real_number("interval", interval, positive=True)


def nonnegative(name: str, value: Any, length: int | None = None) -> Array:
    """Durations, weights or counts. With `length`, there must be one for each sample."""
    array = _as_vector(name, value)
    if length is not None and len(array) != length:
        raise InvalidOptionError(
            f"{name} has {len(array):,} values, but there are {length:,} samples. Give one each."
        )
    if len(array) and array.min() < 0:
        raise InvalidOptionError(
            f"{name}[{array.argmin()}] is {array.min():.6g}, and cannot be negative."
        )
    return array


def require_enough(count: float, parameters: int, what: str) -> None:
    """There must be more samples than the model has free parameters."""
    if count <= max(parameters, 1):
        raise InvalidOptionError(
            f"too few samples: {what} has {parameters:,} free parameters, and there are only "
            f"{count:,.0f}. Give more samples, or fewer phases."
        )


def require_varied(name: str, values: Array, rounding: float = 0.0) -> None:
    """No Markov model with finitely many phases has a constant time."""
    if np.ptp(values) <= max(1e-9 * values.max(), rounding):
        raise InvalidOptionError(
            f"the {name} are constant, at {values[0]:.6g}, so no phase-type model fits them. "
            "Use models.deterministic."
        )


def sorted_trace(timestamps: Any, services: Any, *, from_zero: bool = True) -> tuple[Array, Array]:
    """The times in order, each with its service."""
    times = as_times(timestamps)
    work = nonnegative("services", services, len(times))
    if not len(times):
        raise InvalidOptionError("the trace is empty: timestamps has no values.")
    order = np.argsort(times, kind="stable")
    return times[order] - (times[order[0]] if from_zero else 0), work[order]


def gaps_of(times: Array, rng: np.random.Generator) -> Array:
    """The positive gaps between sorted times.

    Equal times show that the clock is coarse. Each time is then moved to a random place within its
    tick, which is taken to be the least gap that is more than rounding.
    """
    gaps = np.diff(times)
    rounding = 4 * np.spacing(np.abs(times[[0, -1]]).max())
    are_real = gaps > rounding
    if not are_real.any():
        raise InvalidOptionError("the timestamps are constant: all jobs came at the same time.")
    if are_real.all():
        require_varied("gaps between the timestamps", gaps, rounding)
        return gaps
    tick = gaps[are_real].min()
    gaps = np.diff(np.sort(times - times[0] + tick * rng.random(len(times))))
    return np.maximum(gaps, tick * 1e-12)


def advice(times: Array) -> str:
    """What to do about a model that is far from the replay of these sorted times."""
    if (tied := float((np.diff(times) == 0).mean())) > 0.1:
        return (
            f"{tied:.0%} of the jobs have the timestamp of the job before. A replay takes them to "
            "come together, and a fit spreads them over a tick of the clock. Trust the replay if "
            "they do come together, and the fit if the clock is coarse."
        )
    return (
        'Fit the arrivals with aim="queue" and the services, or give the arrivals or the service '
        "more phases."
    )


def times_of_counts(counts: Any, interval: float, rng: np.random.Generator) -> Array:
    """Arrivals at random places within their intervals, as those of a Poisson process are."""
    given = nonnegative("counts", counts)
    if (broken := given != np.floor(given)).any():
        raise InvalidOptionError(
            f"counts[{broken.argmax()}] is {given[broken.argmax()]:.6g}, and not a whole number."
        )
    if given.sum() > MAX_SAMPLES:
        raise SizeLimitError(f"the counts sum to {given.sum():,.0f}; the limit is {MAX_SAMPLES:,}.")
    starts = np.repeat(np.arange(len(given)), given.astype(np.intp))
    return np.sort(starts + rng.random(len(starts))) * interval


def without_zeros(services: Array) -> Array:
    """A service that was measured as 0 took less than a tick: half of the least one, say."""
    if not services.any():
        raise InvalidOptionError("the services are constant, at 0.")
    return np.where(services > 0, services, services[services > 0].min() / 2)

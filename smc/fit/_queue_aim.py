"""A MAP fitted to what a trace does to queues, which the likeliest MAP often predicts badly.

The trace is fed, as a loop, to one exponential server at each of several loads. The logarithms of
the mean and the 99% quantile of the response time are then matched by least squares. Light loads
feel the bursts of the trace, and heavy ones its slow changes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import least_squares

from smc._core.notices import warn
from smc._core.progress import Progress
from smc._core.rates import off_diagonal
from smc._kernels.fit import waiting_times
from smc._kernels.linalg import gth_stationary
from smc._types import Array
from smc.chains import QBD
from smc.equations import solve
from smc.errors import SMCError, UnverifiedWarning
from smc.fit._marked import Gaps

LOADS = np.array([0.02, 0.035, 0.06, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8])
TAILS = np.array([0.01])
# A trace says little of heavy loads, whose queues remember longer than it lasts.
_WEIGHTS = np.outer(np.where(LOADS > 0.55, 0.3, 1.0), [1.0, 1.0])
FAR_OFF = 1.25
_JOBS, _JOBS_AROUND = 1_000_000, 100
# This weight on the distance from the start keeps the rates that the queues do not determine.
_RIDGE = 0.004
_STEPS, _FINALISTS = 25, 2


def fit_to_queues(gaps: Array, phases: int, rng: np.random.Generator, progress: Progress) -> Array:
    """The stack (D0, D1), for gaps in units of their mean."""
    targets = _of_trace(gaps, rng)

    def misfit(stack: Array) -> Array:
        return np.log(_of_model(stack) / targets)

    def cost(stack: Array) -> float:
        return float(((misfit(stack) * _WEIGHTS) ** 2).sum())

    starts = sorted(_starts(gaps, phases, rng, progress), key=cost)[:_FINALISTS]
    best = min((_improved(start, misfit, progress) for start in starts), key=cost)
    errors = np.abs(misfit(best))[LOADS <= 0.5].max(axis=1)
    if errors.max() > np.log(FAR_OFF):
        warn(
            f"The fit did not converge to the trace: at load {LOADS[errors.argmax()]:g}, the "
            f"response times of its queue are off by a factor of {np.exp(errors.max()):.3g}. Try "
            "more phases, and check the model with smc.fit.compare.",
            UnverifiedWarning,
        )
    return best


def in_local_services(gaps: Array, services: Array) -> Array:
    """Each gap over the mean service of the jobs around it, so that it shows the work that comes.

    A queue's services are independent of its arrivals. If the jobs of a busy hour are short, the
    gaps alone would make that hour seem busier than it is.
    """
    local = uniform_filter1d(services, min(_JOBS_AROUND, len(services)), mode="wrap")
    return gaps / np.maximum(local, 1e-6 * services.mean())


def _of_trace(gaps: Array, rng: np.random.Generator) -> Array:
    """For each load, the mean response time and its quantiles. All loads get the same jobs."""
    count = len(gaps) * -(-_JOBS // len(gaps))
    times, sizes = np.cumsum(np.resize(gaps, count)), rng.exponential(size=count)
    responses = (waiting_times(times, load * sizes, 1, 0) + load * sizes for load in LOADS)
    return np.array([[each.mean(), *np.quantile(each, 1 - TAILS)] for each in responses])


def with_unit_rate(stack: Array) -> Array:
    """The MAP on a time scale on which one job comes in each unit of time."""
    phase, _ = gth_stationary(stack.sum(axis=0))
    return stack / (phase @ stack[1:].sum(axis=(0, 2)))


def _of_model(stack: Array) -> Array:
    """The same for MAP/M/1, whose response time has the tail θ exp(−μ (I − R) t) D1 1."""
    (d0, d1), identity = with_unit_rate(stack), np.eye(stack.shape[1])
    phase, _ = gth_stationary(d0 + d1)
    rates = 1 / LOADS
    matrices = [solve(QBD(mu * identity, d0 - mu * identity, d1)).R for mu in rates]
    decays, vectors = np.linalg.eig(rates[:, None, None] * (identity - np.array(matrices)))
    shares = phase @ vectors * np.linalg.solve(vectors, d1.sum(axis=1)[None, :, None])[..., 0]
    means = (shares / decays).sum(axis=1).real
    # Newton's method on the logarithm of the tail, which is nearly straight and convex.
    times = np.zeros((len(LOADS), len(TAILS)))
    for _ in range(100):
        terms = shares[:, None] * np.exp(-decays[:, None] * times[..., None])
        tails, densities = terms.sum(axis=2).real, (terms * decays[:, None]).sum(axis=2).real
        excess = np.log(np.maximum(tails, 1e-300) / TAILS)
        if np.abs(excess).max() < 1e-12:
            break
        times += excess * tails / np.maximum(densities, 1e-300)
    return np.column_stack([means, times])


def _improved(start: Array, misfit: Callable[[Array], Array], progress: Progress) -> Array:
    """Least squares in the logarithms of the rates that matter most."""
    rates = np.array([off_diagonal(start[0]), start[1]])
    phase, _ = gth_stationary(start.sum(axis=0))
    flows = phase[:, None] * rates
    # The largest flows out of each phase, and always its arrivals that keep the phase.
    third = np.sort(np.hstack(list(flows)), axis=1)[:, -min(3, 2 * len(phase))]
    is_free = (flows >= third[:, None]) & (rates > 0)
    is_free[1] |= np.diag(rates[1].diagonal() > 0)
    calls = 0

    def stack_of(logarithms: Array) -> Array:
        stack = rates.copy()
        stack[is_free] *= np.exp(logarithms)
        stack[0] -= np.diag(stack.sum(axis=(0, 2)))
        return stack

    def residuals(logarithms: Array) -> Array:
        nonlocal calls
        calls += 1
        progress.show("matching the queues, step", calls // (len(logarithms) + 1) + 1, _STEPS)
        # A step to rates at which a queue cannot be solved is rejected, and a shorter one tried.
        values = np.full(_WEIGHTS.shape, 1e3)
        with suppress(SMCError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            values = np.nan_to_num(misfit(stack_of(logarithms)), nan=1e3, posinf=1e3, neginf=1e3)
        return np.append(values * _WEIGHTS, _RIDGE * logarithms)

    found = least_squares(
        residuals, np.zeros(is_free.sum()), bounds=(-12, 12), ftol=1e-3, max_nfev=_STEPS
    )
    return stack_of(found.x)


def _starts(
    gaps: Array, phases: int, rng: np.random.Generator, progress: Progress
) -> Iterator[Array]:
    """The likeliest MAP, and Markov-modulated Poisson processes from counts in windows."""
    sample = Gaps(gaps, phases)
    yield sample.stack(sample.search(rng, progress))
    times = np.cumsum(gaps)
    for window in (1, 3, 10, 30, 100, 300, 1000):
        if phases > 1 and len(gaps) >= 10 * window:
            yield _from_counts(np.bincount((times / window).astype(np.intp)), window, phases)


def _from_counts(counts: np.ndarray, window: float, phases: int) -> Array:
    """The phase is the range that a window's count is in. On the scale √count, noise is even."""
    roots = np.sqrt(counts)
    edges = np.linspace(roots.min(), roots.max(), phases + 1)
    phase = np.searchsorted(edges[1:-1], roots)
    visits = np.bincount(phase, minlength=phases) + 0.1
    middles = ((edges[:-1] + edges[1:]) / 2) ** 2 + 0.01
    arrivals = (np.bincount(phase, counts, phases) + 0.1 * middles) / visits
    moves = np.bincount(phase * phases + np.roll(phase, -1), minlength=phases**2).reshape(
        phases, -1
    )
    # A phase that no window fell into is joined to its neighbours.
    joined = off_diagonal(moves + 0.05 * (np.eye(phases, k=1) + np.eye(phases, k=-1)))
    stack = np.array([joined / visits[:, None], np.diag(arrivals)]) / window
    stack[0] -= np.diag(stack.sum(axis=(0, 2)))
    return stack

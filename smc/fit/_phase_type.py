"""Phase-type distributions by maximum likelihood, in the canonical form of the acyclic ones.

In that form the phases are in series, with rates λ_1, ..., λ_n, and the start is in phase i with
probability α_i. The parameters of the likelihood are the vector (α, λ).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from smc._core.arguments import whole_number
from smc._core.diagnostics import Diagnostics
from smc._core.notices import warn
from smc._core.phase_type import PhaseType
from smc._core.progress import Progress
from smc._core.seeds import generator
from smc._types import Array
from smc.errors import InvalidOptionError, UnverifiedWarning
from smc.fit._grid import Grid
from smc.fit._likelihood import Likelihood, Statistics, report_failure
from smc.fit._samples import nonnegative, require_enough, require_varied

MAX_PHASES = 100
PHASES_TRIED = range(1, 11)
# The search has 2^3 points in an octave, and the final climb 2^6.
_COARSE, _FINE = 3, 6
_TOLERANCE = 1e-8
_STARTS, _STEPS_OF_EM, _FINALISTS = 24, 30, 12


class _Sample(NamedTuple):
    """Positive values in units of their mean, with weights that sum to 1."""

    values: Array
    weights: Array
    censored: np.ndarray

    def likelihood(self, bits: int) -> Likelihood:
        grid = Grid.covering(self.values, bits)
        ended = grid.masses(self.values, self.weights * ~self.censored)
        censored = grid.masses(self.values, self.weights * self.censored)
        return Likelihood(partial(_statistics, grid, ended, censored), grid.fastest_rate)


def phase_type(
    samples: ArrayLike,
    phases: int | None = None,
    *,
    weights: ArrayLike | None = None,
    censored: ArrayLike | None = None,
    seed: Any = 0,
    progress: bool = True,
) -> PhaseType:
    """The likeliest acyclic phase-type distribution for independent samples.

    Parameters
    ----------
    samples : array_like
        Durations in any unit. Those that are 0 become an atom at 0.
    phases : int, optional
        By default the number from 1 to 10 with the best Bayesian information criterion,
        2 log L − (2 · phases − 1) log(samples).
    weights : array_like, optional
        How many times each sample was seen. They need not be whole numbers.
    censored : array_like of bool, optional
        True where the duration is only known to be longer than the sample.
    seed : int, optional
        It chooses the starting points of the search. The same seed gives the same fit.
    progress : bool, optional
        Show the progress of a long fit on standard error.

    Returns
    -------
    PhaseType
        The best of several local maxima, with an `UnverifiedWarning` if it did not converge. Its
        ``diagnostics.error_estimate`` is three standard errors of the mean. With censoring it also
        has the part of the mean that lies past the largest sample, which no data can bound.

    Raises
    ------
    InvalidOptionError
        If the samples are negative, constant or too few.

    Examples
    --------
    >>> import numpy as np, smc
    >>> samples = np.random.default_rng(1).gamma(3, 2.0, 20_000)
    >>> time = smc.fit.phase_type(samples)
    >>> time.phases, round(time.mean())
    (3, 6)
    """
    values = nonnegative("samples", samples)
    counts = (
        np.ones(len(values)) if weights is None else nonnegative("weights", weights, len(values))
    )
    is_censored = _checked_censoring(censored, len(values))
    if phases is not None:
        phases = whole_number("phases", phases, least=1, most=MAX_PHASES)
    # A duration that is only known to be longer than 0 says nothing.
    kept = (values > 0) & (counts > 0)
    ended = kept & ~is_censored
    # Weights that sum to less than their number are shares, and no counts.
    size = max(float(counts[kept].sum()), int(np.count_nonzero(kept)))
    observed = size * counts[ended].sum() / counts[kept].sum() if ended.any() else 0
    require_enough(
        observed, 2 * (phases or 1) - 1, f"a phase-type distribution of order {phases or 1}"
    )
    require_varied("samples", values[kept])
    shares = counts[kept] / counts[kept].sum()
    unit = float(shares @ values[kept])
    sample = _Sample(values[kept] / unit, shares, is_censored[kept])

    candidates = [n for n in PHASES_TRIED if 2 * n - 1 < observed] if phases is None else [phases]
    with Progress(progress) as shown:
        found = _best_fit(sample, candidates, size, generator(seed), shown)
    failure = report_failure(found, _TOLERANCE, "the phase-type distribution")
    initial, rates = np.split(found.rates, 2)
    positive = counts[kept].sum() / (
        counts[kept].sum() + counts[(values == 0) & ~is_censored].sum()
    )
    fitted = PhaseType(positive * initial / initial.sum(), _in_series(rates / unit))
    assumptions = (f"The {size:,.0f} samples are independent, and of one distribution.", *failure)
    error = 3 * fitted.std() / fitted.mean() / math.sqrt(observed / positive)
    if sample.censored.any():
        largest = float(values[kept].max())
        share = _share_past(largest / unit, initial, rates)
        error += share / max(1 - share, 1e-16)
        text = (
            f"{share:.0%} of the fitted mean lies past the largest sample, {largest:.6g}, where "
            "the data say nothing. The mean and the tail may be far off."
        )
        assumptions += (text,) * (share >= 0.005)
        # With one phase, the tail falls at the rate that was measured before the censoring.
        if share > 0.5 and len(rates) > 1:
            warn(text, UnverifiedWarning)
    elif phases is None:
        warn_if_too_steady("samples", math.sqrt(shares @ (sample.values - 1) ** 2), len(rates))
    return fitted._carrying(Diagnostics("maximum likelihood", error, 0.0, assumptions))


def warn_if_too_steady(name: str, variation: float, phases: int) -> None:
    """No time of n phases has a coefficient of variation below the Erlang time's 1 / √n."""
    if variation < phases**-0.5 - 0.2:
        warn(
            f"The {name} vary less than a time of {phases} phases can: their standard deviation "
            f"is {variation:.2g} of their mean, and the fit's at least {phases**-0.5:.2g}. So its "
            "tail is too long. Ask for more phases, or use models.deterministic.",
            UnverifiedWarning,
        )


def _share_past(x: float, initial: Array, rates: Array) -> float:
    """E[(X − x)⁺] / E[X], which is the tail of the time that starts in proportion to α (−T)⁻¹."""
    stays = np.cumsum(initial) / rates
    return float(PhaseType(stays / stays.sum(), _in_series(rates)).sf(x))


def _checked_censoring(censored: Any, length: int) -> np.ndarray:
    if censored is None:
        return np.zeros(length, bool)
    marks = nonnegative("censored", censored, length)
    if not np.isin(marks, (0, 1)).all():
        raise InvalidOptionError("censored must be True or False for each sample.")
    return marks == 1


def _best_fit(
    sample: _Sample, candidates: list[int], size: float, rng: np.random.Generator, shown: Progress
) -> Statistics:
    """The fit with the best information criterion, of those with these numbers of phases."""
    coarse, fine = sample.likelihood(_COARSE), sample.likelihood(_FINE)

    def searched(phases: int) -> Statistics:
        # A time of many phases can be narrow, and then needs a finer grid.
        likelihood = coarse if phases <= 12 else sample.likelihood(_COARSE + 2)
        start = likelihood.best_start(_starts(sample, phases, rng), _STEPS_OF_EM, _FINALISTS, shown)
        return fine.maximum_near(start, _TOLERANCE, shown)

    def criterion(found: Statistics) -> float:
        return 2 * size * found.log_likelihood - (len(found.rates) - 1) * math.log(size)

    return max(map(searched, candidates), key=criterion)


def _starts(sample: _Sample, phases: int, rng: np.random.Generator) -> Iterator[Array]:
    """Some phases in series for the bulk, after slower ones whose means reach into the tail."""
    step = -(-len(sample.values) // 10_000)
    thinned = np.sort(sample.values[::step])
    lowest, highest = thinned[len(thinned) // 200], sample.values.max()
    for number in range(_STARTS if phases > 1 else 1):
        if number % 2:
            # The means are spread evenly on a logarithmic scale, over part of the samples' range.
            middle = (
                np.log([lowest, highest]) @ rng.dirichlet([1, 1]) if number > 3 else np.log(lowest)
            )
            means = np.exp(np.linspace(np.log(highest / 4), middle - np.log(2), phases))
        else:
            bulk = phases - number // 2 * -(-phases // 10) % phases
            typical = thinned[int(len(thinned) * rng.uniform(0.3, 0.9))]
            slow = np.geomspace(max(highest / 4, typical), typical, phases - bulk + 1)[:-1]
            means = np.append(slow, np.full(bulk, typical / bulk))
        yield np.append(np.full(phases, 1 / phases), 1 / means)


def _in_series(rates: Array) -> Array:
    return np.diag(-rates) + np.diag(rates[:-1], 1)


def _statistics(grid: Grid, ended: Array, censored: Array, parameters: Array) -> Statistics:
    """The density at x is α exp(T x) e_n λ_n, and the tail is α exp(T x) 1."""
    phases = len(parameters) // 2
    total, rates = parameters[:phases].sum(), parameters[phases:]
    initial = parameters[None, :phases] / total
    exponential = grid.exponential(initial, _in_series(rates))
    rows = exponential.values[:, 0]
    last, tails = np.maximum(rows[:, -1], 1e-280), np.maximum(rows.sum(axis=1), 1e-280)
    exits = ended.sum()
    log_likelihood = ended @ np.log(last) + exits * math.log(rates[-1]) + censored @ np.log(tails)
    log_likelihood += (ended + censored) @ exponential.logs

    of_rows = np.repeat(censored / tails, phases).reshape(-1, 1, phases)
    of_rows[:, 0, -1] += ended / last
    of_initial, of_matrix = exponential.gradient(of_rows)
    # α is the first half of the parameters over its sum, which makes their Z equal to 1 / sum.
    jumps = np.concatenate([(initial * of_initial)[0], rates[:-1] * of_matrix.diagonal(1), [exits]])
    times = np.append(np.full(phases, 1 / total), of_matrix.diagonal())
    return Statistics(parameters, float(log_likelihood), jumps, times)

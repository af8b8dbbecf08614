"""Maximises the likelihood of a Markov model's rates: by EM at first, and then by L-BFGS.

The gradient of such a log-likelihood in the logarithm of a rate θ is N − θ Z, where N is the
expected number of those jumps and Z the expected time in which they could happen. So the same two
statistics serve EM, whose step is θ ← N / Z, and the quasi-Newton method.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from smc._core.notices import warn
from smc._core.progress import Progress
from smc._types import Array
from smc.errors import UnverifiedWarning

_TINY = 1e-200
# The steps of L-BFGS after which its variables are scaled anew.
_ROUND = 60
MAX_ROUNDS = 40


class Statistics(NamedTuple):
    """The log-likelihood at `rates`, and each rate's N and Z. All are per sample."""

    rates: Array
    log_likelihood: float
    jumps: Array
    times: Array

    @property
    def score(self) -> float:
        """Σ (N − θZ)² / max(N, θZ): the squared gradient in EM's metric. It is 0 at a maximum."""
        expected = self.rates * self.times
        scale = np.maximum(np.maximum(self.jumps, expected), _TINY)
        return float(((self.jumps - expected) ** 2 / scale).sum())


class Likelihood(NamedTuple):
    """The function from rates to their statistics, and the largest rate that it takes."""

    statistics: Callable[[Array], Statistics]
    fastest_rate: float

    def at(self, rates: Array) -> Statistics:
        """The statistics, with the rates held within their range."""
        return self.statistics(np.clip(rates, _TINY, self.fastest_rate))

    def after_em(self, start: Array, steps: int) -> Statistics:
        """EM finds its way from a poor start, but is slow near the maximum."""
        found = self.at(start)
        for _ in range(steps):
            found = self.at(found.jumps / np.maximum(found.times, _TINY))
        return found

    def after_quasi_newton(self, start: Statistics, tolerance: float) -> Statistics:
        """One round in the variables √(θ Z), in which EM's metric is the identity."""
        best, scale = start, np.sqrt(np.maximum(start.times, _TINY))

        def objective(variables: Array) -> tuple[float, Array]:
            nonlocal best
            found = self.at((variables / scale) ** 2)
            if found.log_likelihood > best.log_likelihood:
                best = found
            slopes = found.jumps / found.rates - found.times
            return -found.log_likelihood, -2 * slopes * variables / scale**2

        def stop_at_maximum(_: Array) -> None:
            if best.score <= tolerance:
                raise StopIteration

        # L-BFGS makes a first step of length 1, which is far too long for a good start.
        unit = min(np.sqrt(start.score), 0.1) or 1.0

        def in_units(steps: Array) -> tuple[float, Array]:
            value, gradient = objective(steps * unit)
            return value, gradient * unit

        options = {"maxiter": _ROUND, "maxcor": 20, "ftol": 0, "gtol": 0}
        with np.errstate(over="ignore", invalid="ignore"):
            minimize(
                in_units,
                np.sqrt(start.rates) * scale / unit,
                jac=True,
                method="L-BFGS-B",
                callback=stop_at_maximum,
                options=options,
            )
        return best

    def maximum_near(self, start: Array, tolerance: float, progress: Progress) -> Statistics:
        """Climb until the score is below `tolerance`, or for `MAX_ROUNDS` rounds."""
        found = self.after_em(start, 1)
        for done in range(MAX_ROUNDS):
            if found.score <= tolerance:
                break
            progress.show("maximising the likelihood, round", done + 1, MAX_ROUNDS)
            found = self.after_quasi_newton(found, tolerance)
            if found.score > tolerance:
                found = self.after_em(found.rates, 2)
        return found

    def best_start(
        self, starts: Iterable[Array], steps: int, finalists: int, progress: Progress
    ) -> Array:
        """Give each start `steps` of EM, and the likeliest of them a round of L-BFGS."""
        starts = list(starts)
        tried: list[Statistics] = []
        for start in starts:
            progress.show("trying start", len(tried) + 1, len(starts))
            tried.append(self.after_em(start, steps))
        tried.sort(key=lambda each: -each.log_likelihood)
        final = [self.after_quasi_newton(each, 1e-8) for each in tried[:finalists]]
        return max(final, key=lambda each: each.log_likelihood).rates


def report_failure(found: Statistics, tolerance: float, what: str) -> tuple[str, ...]:
    """Warn if `found` is no maximum, and give that sentence for the diagnostics."""
    if found.score <= tolerance:
        return ()
    text = (
        f"The fit of {what} did not converge: after {MAX_ROUNDS} rounds the squared gradient of "
        f"the log-likelihood is {found.score:.1e}, not {tolerance:.0e}. Try fewer phases, or "
        "another seed."
    )
    warn(text, UnverifiedWarning)
    return (text,)

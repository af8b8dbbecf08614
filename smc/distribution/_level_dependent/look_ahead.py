"""What lies above a cut, judged from the drift of sample levels up to level 1e12.

Notes
-----
The blocks of one level, repeated for ever, move the level with a mean μ and a variance σ² in a
unit of time. Near that level the probabilities then grow like exp(2 μ k / σ²), over the rate of
the moves. Summing these slopes between the samples, always with the larger of two neighbours,
gives a profile of the probabilities. It only decides how deep to go, and is no part of an answer.
"""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smc._core.graphs import closed_classes
from smc._kernels.linalg import gth_inverse, gth_stationary
from smc.chains._checks import EPS
from smc.chains._cut import SAMPLES
from smc.errors import InvalidChainError, SizeLimitError

if TYPE_CHECKING:
    from smc._types import Array
    from smc.chains._cut import Frozen
    from smc.chains._level_dependent import LevelDependentQBD

# The exponent of the tail is measured over so many of the last samples.
_LAST = 8
# Rates that depend on the level modulo a divisor of this are averaged over their period.
_PERIODS = (60, 12, 6, 2)
_LARGEST_RING = 512


class Profile(NamedTuple):
    """The samples above a cut, by ascending level."""

    levels: Array
    slopes: Array  # of the logarithm of the probability
    activities: Array  # the rate of changes of level
    suspects: list[int]  # levels that drift up, have new phases, or could not be built
    ends: bool  # nothing moves up from the last sample

    def above(self, level: int) -> Profile:
        kept = self.levels >= level
        suspects = [each for each in self.suspects if each >= level]
        arrays = self.levels[kept], self.slopes[kept], self.activities[kept]
        return Profile(*arrays, suspects, self.ends)

    def logarithms(self) -> Array:
        """Of the probabilities of the sample levels, over that of the first."""
        per_factor_e = self.slopes * self.levels
        gains = np.maximum(per_factor_e[:-1], per_factor_e[1:]) * np.diff(np.log(self.levels))
        return np.append(0, np.cumsum(gains)) - np.log(self.activities / self.activities[0])

    def exponent(self) -> float:
        """The s with which the farthest probabilities fall like k^-s; inf if that is unknown."""
        if self.ends or len(self.levels) < _LAST:
            return math.inf
        last = self.above(self.levels[-_LAST])
        return float(-last.logarithms()[-1] / np.log(last.levels[-1] / last.levels[0]))

    def log_sum(self, order: int, lowest: float = 0) -> float:
        """The logarithm of Σ k^order P(k) over k >= lowest, with P = 1 at the first sample."""
        if self.exponent() < order + 1.02:
            return math.inf
        if len(self.levels) < 2:
            return -math.inf
        terms = self.logarithms() + order * np.log(self.levels)
        between = np.maximum(terms[:-1], terms[1:]) + np.log(np.diff(self.levels))
        beyond = terms[-1] + math.log(self.levels[-1]) - math.log(self.exponent() - order - 1)
        return float(np.logaddexp.reduce(np.append(between[self.levels[:-1] >= lowest], beyond)))


def look_ahead(chain: LevelDependentQBD, level: int, phases: Any, size: int) -> Profile:
    """The profile from `level` on, where the chain has these `phases` among `size`."""
    samples = SAMPLES[level <= SAMPLES][:: 1 if size <= 128 else 4].tolist()
    with np.errstate(all="ignore"):
        profile, all_square = _sampled(chain, samples, 1, phases, size)
        turns = np.count_nonzero(np.diff(profile.slopes >= 0))
        widths = [width for width in _PERIODS if width * size <= _LARGEST_RING]
        if widths and (turns > 4 or not all_square):
            averaged, _ = _sampled(chain, samples[::4], widths[0], phases, size)
            return averaged if len(averaged.levels) else profile
    return profile


def _sampled(
    chain: LevelDependentQBD, samples: list[int], width: int, phases: Any, size: int
) -> tuple[Profile, bool]:
    """The profile from `width` levels at each sample, and whether all of those were square."""
    found, suspects, all_square, ends = [], [], True, False
    quickest, slow_ones, largest = math.inf, 0, 0.0
    for level in samples:
        started = time.thread_time()
        try:
            frozen = chain._frozen(level, width, phases, most=2 * size + 64)
        except SizeLimitError:
            break
        except InvalidChainError as error:
            # Rates such as 2^k overflow, which is no fault. Otherwise the chain may end before
            # this level; if it does not, building it this far reports the fault.
            if not isinstance(error.__cause__, OverflowError) and largest < 1e100:
                suspects.append(level)
            break
        # A function whose time grows with the level would never return from the far samples.
        spent = time.thread_time() - started
        quickest = min(quickest, spent)
        slow_ones = slow_ones + 1 if spent > max(0.01, 50 * quickest) else 0
        if frozen is None:
            all_square = False
        elif not frozen.rise[frozen.present].any() and frozen.fall[frozen.present].all():
            ends = True
        else:
            phases, largest = frozen.phases, frozen.rates.max()
            slope, activity = _slope(frozen)
            found.append((level, slope, activity))
            if slope >= 0 or frozen.has_new_phases:
                suspects.append(level)
        if ends or slow_ones == 3:
            break
    levels, slopes, activities = np.array(found, float).reshape(-1, 3).T
    return Profile(levels, slopes, activities, suspects, ends), all_square


def _slope(frozen: Frozen) -> tuple[float, float]:
    """The slope and the activity of the least stable class of phases that the chain can be in."""
    if len(frozen.rates) == 1:
        return _slope_of_class(frozen, np.ones(1))
    if frozen.present.all():
        alpha, connected = gth_stationary(frozen.rates)
        if connected and alpha.all():
            return _slope_of_class(frozen, alpha)
    slopes = []
    for phases in closed_classes(frozen.rates):
        if frozen.present[phases[0]]:
            own = np.ix_(phases, phases)
            part = frozen._replace(
                rates=frozen.rates[own],
                shifts=frozen.shifts[own],
                rise=frozen.rise[phases],
                fall=frozen.fall[phases],
                spread=frozen.spread[phases],
            )
            slopes.append(_slope_of_class(part, gth_stationary(part.rates)[0]))
    return max(slopes)


def _slope_of_class(frozen: Frozen, alpha: Array) -> tuple[float, float]:
    rise, fall, spread = (float(alpha @ x) for x in (frozen.rise, frozen.fall, frozen.spread))
    drift, activity = rise - fall, max(spread, 1e-300)
    if abs(drift) <= 16 * EPS * (rise + fall):
        return 0.0, activity
    if drift > 0:
        # Exact for one phase, and too steep for bursts: it errs on the safe side.
        return min(math.log1p(drift / max(fall, 1e-300)), 700.0), activity
    # σ² = α spread + 2 α (shifts - μ I) h, where -Q h = rise - fall - μ and h is 0 in one phase.
    variance, pinned = spread, alpha.argmax()
    if len(alpha) > 1:
        falls = np.zeros(len(alpha))
        falls[pinned] = spread / alpha[pinned]
        # With a way out of one phase, the inverse gives h up to a constant, which cancels.
        inverse = gth_inverse(frozen.rates, falls)
        if inverse is not None:
            h = inverse @ (frozen.rise - frozen.fall - drift)
            variance += 2 * float((alpha @ frozen.shifts - drift * alpha) @ h)
    return 2 * drift / max(variance, -drift), activity

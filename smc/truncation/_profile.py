"""How the probabilities rise and fall along one ray, judged from the drift at sample positions.

Notes
-----
Summing the slopes between the samples, always with the larger of two neighbours, gives a profile
of the probabilities from above. It bounds what a window leaves out, and is no part of an answer.
"""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smc.truncation._drift import Drift, drift_of
from smc.truncation._rays import CannotSample, NoStraightWay, Ray, RayEnds

if TYPE_CHECKING:
    from smc._types import Array

# The positions that are looked at: 4.4% apart up to 2^22, then 41% apart up to 1e12.
SAMPLES = np.unique(2 ** np.append(np.arange(64, 352) / 16, np.arange(44, 81) / 2) // 1).astype(int)
FAR = 10**9
# The exponent of the tail is measured over so many of the last samples.
_LAST = 8
# Rates that depend on the position modulo a divisor of one of these are averaged over it.
_PERIODS, _LARGEST_RING = (60, 12, 6, 2), 512
# With more phases than this, rates that change steadily are solved only at some of the samples.
_FEW_PHASES = 16
_FIRST_PHASES, _MOST_PHASES, _MOST_CENTRINGS = 256, 1024, 4
# Sampling ends where falls are so much faster than rises, which have stopped growing.
_OVERWHELMING = 1e5
_SLOW_SECONDS = 2.0


class Sample(NamedTuple):
    position: int
    level: int
    drift: Drift
    state: Any = None


class Suspect(NamedTuple):
    """A place that a window should take in. With a `doubt`, nothing else can settle it."""

    position: int
    level: int
    doubt: str = ""
    state: Any = None  # if a path has stayed near it


class Profile(NamedTuple):
    """The samples along one ray, by ascending position."""

    name: str
    weights: Array  # that give the position from the coordinates of a state
    samples: list[Sample]
    suspects: list[Suspect]
    ends: bool = False  # whether the chain gets no further than the last sample
    limit: str = ""  # why the sampling stopped early, if it did
    doubt: str = ""  # if it stopped too early, at a place that no window can take in
    end_level: int = 0  # where the ray ends, if it does

    def past(self, position: float) -> Profile:
        return self._replace(
            samples=[each for each in self.samples if each.position > position],
            suspects=[each for each in self.suspects if each.position > position],
        )

    @property
    def positions(self) -> Array:
        return np.array([each.position for each in self.samples], float)

    @property
    def slopes(self) -> Array:
        return np.array([each.drift.slope for each in self.samples])

    def logarithms(self) -> Array:
        """Of the probabilities at the samples, over that at the first."""
        positions = self.positions
        per_factor_e = self.slopes * positions
        gains = np.maximum(per_factor_e[:-1], per_factor_e[1:]) * np.diff(np.log(positions))
        activities = np.log([each.drift.activity for each in self.samples])
        return np.append(0, np.cumsum(gains)) - (activities - activities[0])

    def exponent(self) -> float:
        """The s with which the farthest probabilities fall like k^-s; inf if that is unknown."""
        if self.ends or len(self.samples) < _LAST:
            return math.inf
        last = self._replace(samples=self.samples[-_LAST:])
        span = math.log(last.samples[-1].position / last.samples[0].position)
        return float(-last.logarithms()[-1] / span)

    def log_tails(self, order: int) -> Array:
        """The logarithm of Σ k^order P(k) from each sample on, with P = 1 at the first."""
        exponent, positions = self.exponent(), self.positions
        if exponent < order + 1.02 or not self.samples:
            return np.full(len(positions), math.inf)
        terms = self.logarithms() + order * np.log(positions)
        between = np.maximum(terms[:-1], terms[1:]) + np.log(np.diff(positions))
        beyond = terms[-1] + math.log(positions[-1]) - math.log(exponent - order - 1)
        return np.logaddexp.accumulate(np.append(between, beyond)[::-1])[::-1]

    def outward_from(self) -> int | None:
        """The first of the samples from which on the drift is never inward."""
        inward = np.flatnonzero(self.slopes < 0)
        first = int(inward[-1]) + 1 if len(inward) else 0
        return first if first < len(self.samples) and not self.ends else None


def profile_of(ray: Ray, start: int, step: int) -> Profile:
    """Follow a ray through every `step`-th sample from the position `start` on."""
    with np.errstate(all="ignore"):
        profile = _followed(ray, start, step)
        turns = np.count_nonzero(np.diff(profile.slopes >= 0))
        misfits = ray.state is None and not all(each.drift.is_exact for each in profile.samples)
        widths = [width for width in _PERIODS if width * ray.phases <= _LARGEST_RING]
        if widths and (turns > 4 or misfits):
            averaged = _followed(ray.widened(widths[0]), start, 4)
            return averaged if averaged.samples else profile
    return profile


def _positions(start: int, step: int) -> list[int]:
    later = SAMPLES[start < SAMPLES][::step].tolist()
    if len(later) < _LAST:
        later = [start + (start >> 3) * k for k in range(1, _LAST + 1)]
    return [max(start, 1), *later]


def _followed(ray: Ray, start: int, step: int) -> Profile:
    profile = Profile(ray.name, ray.weights, [], [])
    samples, suspects = profile.samples, profile.suspects
    signature: Any = None
    solved_for, known, drift, is_steady = None, None, None, False
    phases, solved_at, quickest = _FIRST_PHASES, 0, math.inf
    for position in _positions(max(ray.position, start), step):
        if samples and position <= ray.position:
            continue
        try:
            started = time.thread_time()
            ray.advance(position)
            before, signature = signature, ray.signature()
            spent = time.thread_time() - started
            quickest, was_steady, is_steady = min(quickest, spent), is_steady, signature == before
            # A function whose time grows with the level would never return from the far samples.
            if spent > max(_SLOW_SECONDS, 1000 * quickest):
                raise CannotSample("the model's functions have become too slow", is_doubtful=True)
            if drift is None or signature != solved_for:
                is_near = (
                    position
                    < (1.4 if position < 2**14 else 2 if position < 2**20 else 16) * solved_at
                )
                if ray.phases > _FEW_PHASES and is_near and not (was_steady or is_steady):
                    continue
                # If that has not helped at one sample, other coordinates grow too.
                is_patient = drift is None or drift.slope < 0 or drift.is_exact
                if drift is None:
                    _centre(ray)
                drift, phases = _solved(ray, phases, is_patient)
                solved_at, solved_for, now = ray.position, signature, ray.settle(drift)
                suspects += _new_phases(ray, known, now)
                known = now
        except RayEnds as end:
            if samples and end.position > ray.position:
                level = samples[-1].level + end.position - samples[-1].position
                samples.append(samples[-1]._replace(position=end.position, level=level))
            return profile._replace(ends=True, end_level=ray.level + end.position - ray.position)
        except CannotSample as failure:
            doubt = f"near level {ray.level:,} {failure.reason}"
            if failure.is_doubtful:
                suspects.append(Suspect(ray.position, ray.level, doubt))
            elif not _is_ever_safer(samples, failure):
                profile = profile._replace(doubt=doubt)
            return profile._replace(limit=failure.reason)
        samples.append(Sample(ray.position, ray.level, drift, ray.state))
        is_weakening = len(samples) > _LAST and drift.rise <= samples[-_LAST].drift.rise
        if is_weakening and drift.fall > _OVERWHELMING * drift.rise and not is_steady:
            return profile._replace(limit="the drift inward is overwhelming")
    return profile


def _is_ever_safer(samples: list[Sample], failure: CannotSample) -> bool:
    """Whether the falls gain on the rises at the last samples, so that more would add nothing."""
    if isinstance(failure, NoStraightWay) and samples:
        return all(each.drift.slope < 0 for each in samples[-_LAST:])
    if len(samples) < 2:
        return False
    earlier, last, gain = samples[-_LAST:][0].drift, samples[-1].drift, failure.needed_gain
    return last.slope < 0 and gain * last.rise * earlier.fall <= earlier.rise * last.fall


def _centre(ray: Ray) -> None:
    """A ray starts at an extreme state, which may be far from the likely phases."""
    for _ in range(_MOST_CENTRINGS if ray.state is not None else 0):
        drift = drift_of(ray.held(_FIRST_PHASES), ray.position)
        if drift.is_exact or not ray.recentre(drift):
            return


def _solved(ray: Ray, phases: int, is_patient: bool) -> tuple[Drift, int]:
    """The drift at the cursor, and the number of phases for the next sample.

    A drift outward on only some phases is tried again on likelier ones, and then on more.
    """
    drift = drift_of(ray.held(phases), ray.position)
    for more in (phases, phases, _MOST_PHASES) if is_patient else ():
        if drift.slope < 0 or drift.is_exact:
            break
        if ray.recentre(drift) or phases <= ray.phases < more:
            drift = drift_of(ray.held(more), ray.position)
            phases = more
    return drift, phases if drift.slope < 0 or drift.is_exact else _FIRST_PHASES


def _new_phases(ray: Ray, old: frozenset[Any] | None, new: frozenset[Any] | None) -> list[Suspect]:
    if (
        old is None
        or new is None
        or new <= old
        or not (ray.has_fixed_phases or new.isdisjoint(old))
    ):
        return []
    doubt = f"near level {ray.level:,} the chain changes to other phases, and may never change back"
    return [Suspect(ray.position, ray.level, doubt if new.isdisjoint(old) else "")]

"""What lies outside a window: whether the chain comes back from there, and with how much weight."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from smc.chains._search_space import SearchSpace
from smc.chains._table_space import TableSpace
from smc.truncation._drift import DENSE_PHASES
from smc.truncation._paths import Fate, Path, path_from
from smc.truncation._profile import FAR, Profile, Sample, Suspect, profile_of
from smc.truncation._rays import BlockRay, CannotSample
from smc.truncation._rule_rays import rule_rays

if TYPE_CHECKING:
    from smc._types import Array
    from smc.truncation._window import Window

Verdict = Literal["returns", "escapes", "null", "unknown"]

_OUTWARD: tuple[Fate, ...] = "rises", "escapes"
# A path that is still falling goes on so many times, if it is below this level.
_MOST_CONTINUED, _WORTH_CONTINUING = 3, 2**14
VOUCHED = (
    "With look_ahead=False, it is assumed that the chain is stable, and that its probabilities "
    "keep falling outside the states that were solved."
)


@dataclass(frozen=True, eq=False)
class Outlook:
    """The profiles along rays out of a window.

    A drift is exact if the phases at its sample were all found, or the rest are too rare to
    matter. Otherwise several coordinates grow at once, and a seeded path decides what it means.
    """

    window: Window
    profiles: tuple[Profile, ...] = ()
    failures: tuple[str, ...] = ()  # why some ray could not be followed at all
    was_suspect: bool = False  # whether an earlier window had suspect places outside it

    def past(self, window: Window) -> Outlook:
        """What the same samples say about the outside of a larger window."""
        if not len(window.exits.rates):
            return Outlook(window)
        profiles = (each.past(_edge(window, each.weights)) for each in self.profiles)
        return replace(self, window=window, profiles=tuple(profiles), was_suspect=not self.is_plain)

    @cached_property
    def _trusted(self) -> tuple[Profile, ...]:
        """The profiles without the inexact outward drifts that nothing speaks for.

        Those that start at the edge go on as they do inside the window, which shows what they
        come to. Those that set in later are kept, unless a path from there returns.
        """
        profiles = []
        for profile in self.profiles:
            rising = [x for x in profile.samples if x.drift.slope >= 0 and not x.drift.is_exact]
            if rising and (rising[0] is profile.samples[0] or self._fate(rising[0]) == "returns"):
                ignored = {each.position for each in rising}
                kept = [each for each in profile.samples if each.position not in ignored]
                profile = profile._replace(samples=kept)
            profiles.append(profile)
        return tuple(profiles)

    @cached_property
    def _paths(self) -> dict[Any, Path]:
        return {}

    def _path(self, sample: Sample) -> Path:
        space = self.window.space
        if not isinstance(space, SearchSpace):
            return Path("unknown", ())
        if sample.state not in self._paths:
            path = path_from(space, self.window, sample.state)
            for _ in range(_MOST_CONTINUED):
                if path.fate == "falls" and space.level(path.end) < _WORTH_CONTINUING:
                    path = path_from(space, self.window, path.end)
            self._paths[sample.state] = path
        return self._paths[sample.state]

    def _fate(self, sample: Sample) -> Fate:
        return self._path(sample).fate

    @cached_property
    def instability(self) -> tuple[Verdict, str] | None:
        """Evidence that the chain has no stationary distribution, and the same in words."""
        for profile in self._trusted:
            if profile.exponent() >= 1.02 or profile.samples[-1].position < FAR:
                continue
            first, last = profile.outward_from(), profile.samples[-1]
            if first is None or first > len(profile.samples) - 2:
                drift = last.drift
                if (drift.fall - drift.rise) * last.position > 4 * drift.activity:
                    continue
                return "null", (
                    f"near {last.position:,} the probability that {profile.name} is k would go "
                    f"like k^{-profile.exponent():.3g}, which has no finite sum"
                )
            if last.drift.is_exact or self._fate(profile.samples[first]) in _OUTWARD:
                is_transient = last.drift.gentle_slope * last.position > 1.02
                return "escapes" if is_transient else "null", _outward(profile, first)
        for sample in self._starts:
            if self._fate(sample) == "escapes":
                return "escapes", f"a simulated path from the state {sample.state!r} runs off"
        return None

    @cached_property
    def _starts(self) -> list[Sample]:
        """The samples from which a path is followed, whatever the drift at the end of their ray.

        Where rates grow with the counts, one count may fall at first while it feeds another.
        """
        starts = [turned for each in self.profiles if (turned := _turned(each)) is not None]
        for profile in self.profiles:
            samples = [each for each in profile.samples if each.level <= 1000 * FAR]
            if len(samples) > 1 and not (last := samples[-1]).drift.is_exact:
                starts += [last] * (last.drift.activity > 100 * samples[0].drift.activity)
        return starts

    def escape_of_path(self, must_get_far: bool = False) -> str:
        """Weaker evidence, in words: the drift is outward from the edge on, and so is a path."""
        for profile in self.profiles:
            if (first := profile.outward_from()) is not None:
                start = profile.samples[0].position
                later = [each for each in profile.samples[first:] if each.position >= 2 * start]
                if later and self._fate(later[0]) in (("escapes",) if must_get_far else _OUTWARD):
                    return _outward(profile, first) + ", and a simulated path does not come back"
        return ""

    @cached_property
    def suspects(self) -> list[Suspect]:
        """The places that drift outward, have new phases or could not be examined, by level."""
        found = [each for profile in self.profiles for each in profile.suspects]
        for profile in self._trusted:
            is_cut_short = bool(profile.limit) and profile.outward_from() is not None
            for each in profile.samples:
                if each.drift.slope >= 0:
                    doubt = f"near level {each.level:,} {profile.name} seems to drift outward"
                    if not each.drift.fall and not each.drift.rise:
                        doubt = f"near level {each.level:,} the chain may be trapped"
                    elif each.drift.is_exact and not is_cut_short:
                        doubt = ""
                    found.append(Suspect(each.position, each.level, doubt))
        space = self.window.space
        for path in map(self._path, self._starts):
            if path.fate == "stays" and isinstance(space, SearchSpace):
                doubt = f"a simulated path stays near the state {path.end!r}"
                found.append(Suspect(0, space.level(path.end), doubt, path.end))
        return sorted(found, key=lambda each: each.level)

    @property
    def reach(self) -> int:
        """The highest level of a suspect place, or 0."""
        return self.suspects[-1].level if self.suspects else 0

    @property
    def end(self) -> int:
        """The highest level at which a ray meets a dead end, or 0."""
        return max((each.end_level for each in self.profiles), default=0)

    @property
    def sampled_states(self) -> list[tuple[Any, int]]:
        """The label and the level of a state at each sample, by level."""
        samples = [each for profile in self.profiles for each in profile.samples]
        return [(self._label(x), x.level) for x in sorted(samples, key=lambda each: each.level)]

    def _label(self, sample: Sample) -> Any:
        space = self.window.space
        if sample.state is not None or not space.from_rules:
            return (sample.level, 0) if sample.state is None else sample.state
        assert isinstance(space, TableSpace)
        return space.labels(space.first_states([sample.level]))[0]

    @property
    def doubt(self) -> str:
        """What could not be checked, as the text of a warning; or nothing."""
        doubts = [*self.failures, *(each.doubt for each in self.suspects if each.doubt)]
        doubts += [each.doubt for each in self.profiles if each.doubt]
        if self.diverges:
            doubts.append("far out, the probabilities seem to fall too slowly to have a sum")
        if not doubts:
            return ""
        return (
            f"The states outside the {self.window.size:,} that were solved could not all be "
            f"checked: {doubts[0]}. The result is right only if the chain comes back from there "
            "and spends no time there to speak of."
        )

    @cached_property
    def is_plain(self) -> bool:
        """Whether the drift has been inward along every ray, from the first window on."""
        return not self.suspects and not self.was_suspect

    @property
    def verdict(self) -> Verdict:
        if self.instability:
            return self.instability[0]
        if self.escape_of_path():
            return "escapes"
        return "unknown" if self.doubt else "returns"

    @property
    def assumptions(self) -> tuple[str, ...]:
        if not self.window.space.looks_ahead:
            return (VOUCHED,)
        sentences = []
        for profile in self.profiles:
            if profile.samples and not profile.ends:
                limit = f", where {profile.limit}" if profile.limit else ""
                sentences.append(
                    f"The drift of {profile.name} was checked at {len(profile.samples)} sample "
                    f"points from {profile.samples[0].position:,} to "
                    f"{profile.samples[-1].position:.2g}{limit}."
                )
        if len(self.window.exits.rates):
            sentences.append(
                f"Outside the {self.window.size:,} states that were solved, the rates are assumed "
                "to be like those at the nearest states that were examined."
            )
        return (*sentences, *filter(None, [self.doubt]))

    @property
    def is_one_dimensional(self) -> bool:
        """Whether one profile speaks for all that lies outside."""
        unending = [each for each in self.profiles if not each.ends]
        return self.window.is_narrow and (len(self.profiles) == 1 or len(unending) == 1)

    @property
    def activity(self) -> float:
        """The least rate of the moves along a ray, at the edge."""
        rates = [each.samples[0].drift.activity for each in self._trusted if each.samples]
        return min(rates, default=math.inf)

    @cached_property
    def diverges(self) -> bool:
        """Whether the probabilities along some ray seem to have no sum."""
        return self.exponent() < 1.02

    def log_sum(self, order: int, *, lowest: float = 0, humps: bool = False) -> float:
        """The logarithm of Σ k^order P(k) outside, from the level `lowest` on, over P at the edge.

        With `humps`, only from where the probabilities first rise, unless the sum diverges.
        """
        sums = [-math.inf]
        for profile in self._trusted:
            counted = np.array([each.level >= lowest for each in profile.samples], bool)
            tails = profile.log_tails(order)
            if humps and np.isfinite(tails).all():
                counted &= np.logical_or.accumulate(profile.slopes >= 0)
            sums.append(tails.max(initial=-math.inf, where=counted))
        return float(np.logaddexp.reduce(sums))

    def stays_heavy_past(self, level: float) -> bool:
        """Whether the mass past `level` is more than an error of the slopes."""
        samples = (each for profile in self._trusted for each in profile.samples)
        drifts = (each.drift for each in samples if each.level >= level)
        return any(x.slope * level > (-10 if len(x.phases) <= DENSE_PHASES else 0) for x in drifts)

    def log_peak(self) -> float:
        """Of the largest probability at a sample, over that at the edge."""
        peaks = [each.logarithms().max() for each in self._trusted if each.samples]
        return float(max(peaks, default=0))

    def exponent(self) -> float:
        """The s with which the farthest probabilities fall like k^-s, along the slowest ray."""
        return min((each.exponent() for each in self._trusted), default=math.inf)

    def level_past(self, log_share: float, order: int = 0) -> int:
        """A level past which the sum of `log_sum` is expected to be below `log_share`."""
        levels = [0]
        for profile in self._trusted:
            heavy = np.flatnonzero(profile.log_tails(order) > log_share)
            if len(heavy):
                levels.append(profile.samples[min(heavy[-1] + 1, len(profile.samples) - 1)].level)
        return max(levels)

    def far_states(self, left_out: float) -> tuple[list[Any], Array]:
        """A state at each sample, by level, with the share of `left_out` from there on."""
        found = []
        for profile in self._trusted:
            tails = profile.log_tails(0)
            if len(tails) and np.isfinite(tails[0]):
                masses = (left_out * np.exp(tails - tails[0])).tolist()
                pairs = zip(profile.samples, masses, strict=True)
                found += [(x.level, self._label(x), mass) for x, mass in pairs if mass > 1e-305][1:]
        found.sort(key=lambda each: each[0])
        return [label for _, label, _ in found], np.array([mass for *_, mass in found])

    def log_return(self, level: float) -> float:
        """Of the chance that a chain which drifts outward comes back from `level` to the edge."""
        chances = []
        for profile in self.profiles:
            if profile.outward_from() == 0:
                levels = np.minimum([each.level for each in profile.samples], level)
                positions = np.interp(levels, [x.level for x in profile.samples], profile.positions)
                slopes = np.array([each.drift.gentle_slope for each in profile.samples])
                chances.append(-float(np.minimum(slopes[:-1], slopes[1:]) @ np.diff(positions)))
        return max(chances, default=0.0)


def _turned(profile: Profile) -> Sample | None:
    """The first sample with an inexact drift outward, unless the drift is outward from the edge."""
    rising = (x for x in profile.samples if x.drift.slope >= 0 and not x.drift.is_exact)
    sample = next(rising, None)
    return None if sample is None or sample is profile.samples[0] else sample


def _edge(window: Window, weights: Array) -> int:
    return int((window.coordinates @ weights).max())


def _outward(profile: Profile, first: int) -> str:
    return (
        f"{profile.name} does not drift down at any of the sample points from "
        f"{profile.samples[first].position:,} to {profile.samples[-1].position:,}"
    )


def look_ahead(window: Window) -> Outlook:
    """Sample the moves outside `window`, unless the user has vouched for them."""
    space, exits = window.space, window.exits
    if not (space.looks_ahead and len(exits.rates)):
        return Outlook(window)
    if isinstance(space, TableSpace):
        assert window.high is not None
        above = exits.targets[window.exit_levels == window.high]
        if not (window.exit_levels >= window.high).any():
            return Outlook(window)
        entered = np.zeros(space.size(window.high), bool)
        entered[space.phases(above) if len(above) else slice(None)] = True
        ray = BlockRay(space, window.high, entered)
        return Outlook(window, (profile_of(ray, 0, 4 if window.widens or ray.phases > 128 else 1),))
    assert isinstance(space, SearchSpace)
    space.require_unchanged()
    rays = list(rule_rays(window, space))
    step = 1 if window.is_line else 2
    failures = [each for each in rays if isinstance(each, CannotSample)]
    profiles = [
        profile_of(each, _edge(window, each.weights), step)
        for each in rays
        if not isinstance(each, CannotSample)
    ]
    return Outlook(window, tuple(profiles), tuple(x.reason for x in failures if x.is_doubtful))

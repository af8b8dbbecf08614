"""What becomes of the mass that escapes from every window that can be solved."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from smc.chains._space import space_of
from smc.errors import SizeLimitError
from smc.timing._passage.excursions import recurrence_of
from smc.timing._passage.stage import Stage
from smc.timing._start import Target
from smc.truncation import Outlook, look_ahead

# A window is grown to this many states although little escapes, which shows a far absorbing state.
CHEAP_STATES = 2**12
# A window is grown to at most about this many states where the bounds may never meet.
PATIENCE = 2**17
# So little escapes that, if the chain comes back from there, no mass counts as missing.
_NEGLIGIBLE = 1e-15
# At the size limit, a relative error below the first passes, and one above the second is refused.
LAST_ERROR, WORST_ERROR = 1e-8, 1e-3
_VERDICTS = {"positive": "returns", "null": "null", "transient": "escapes"}


def goal_for(stage: Stage) -> float:
    """The relative error that a truncation may leave. It is dearer in several coordinates."""
    return 1e-13 if stage.window.is_narrow else 1e-11


class Prospect(NamedTuple):
    """What the drift outside the window of `stage`, and of any larger one, says."""

    stage: Stage
    verdict: str  # as that of an Outlook
    outside: float = 0.0  # the mean time that an escape lasts, if it returns
    assumptions: tuple[str, ...] = ()
    doubt: str = ""
    thorough: int = CHEAP_STATES  # the states that are searched for a far loss or a far target
    is_line: bool = True  # whether the drift along one ray speaks for all that lies outside
    is_exact: bool = False  # whether the verdict is that of repeating levels, and not of samples


def prospect_of(chain: Any, stage: Stage, target: Target) -> Prospect:
    """Grow the window past the target and past every turn of the drift, as far as that can be."""
    space = space_of(chain)
    stage = _with_a_way_in(stage, target)
    recurrence = recurrence_of(chain)
    # A chain that drifts away may meet a predicate far out, which only the samples can show.
    if recurrence == "positive" or (recurrence and target.highest is not None):
        assert space.repeating is not None
        level = sum(space.repeating) + space.longest_jump
        if stage.top < level and not stage.is_closed:
            stage = stage.on(stage.window.grown_to(level))
        return Prospect(stage, _VERDICTS[recurrence], is_exact=True)
    while not stage.is_closed:
        outlook = look_ahead(stage.window)
        verdict, doubt = outlook.verdict, outlook.doubt
        if (turn := _last_turn(outlook, target)) > stage.top:
            try:
                most = PATIENCE if verdict == "unknown" else None
                stage = stage.on(stage.window.grown_to(turn + turn // 4, most))
                continue
            except SizeLimitError:
                verdict = "unknown"
                doubt = doubt or (
                    f"The drift turns near level {turn:,}, which is too far out to be solved. The "
                    "result leaves out the paths that get there."
                )
        outside = 0.0
        if verdict == "returns":
            outside = math.exp(min(outlook.log_sum(0), 700)) / outlook.activity
        assumptions = tuple(each for each in outlook.assumptions if each != outlook.doubt)
        # Rules that end further out may do so in absorption, and a predicate may hold anywhere.
        is_open = outlook.end > 0 and space.repeating is None
        is_open |= verdict != "returns" and target.highest is None and stage.window.is_narrow
        thorough = PATIENCE // 2 if is_open else CHEAP_STATES
        doubt, is_line = doubt * (verdict == "unknown"), outlook.is_one_dimensional
        return Prospect(stage, verdict, outside, assumptions, doubt, thorough, is_line)
    return Prospect(stage, "returns")


def _last_turn(outlook: Outlook, target: Target) -> int:
    """The level past which the drift keeps its direction, and no new target is met."""
    if outlook.verdict not in ("escapes", "null"):
        return outlook.reach
    firsts = [(profile, profile.outward_from()) for profile in outlook.profiles]
    turns = [profile.samples[i].level if i else 0 for profile, i in firsts if i is not None]
    hit = 0
    if target.highest is None and callable(stop := target.stop):
        try:
            hit = next((level for label, level in outlook.sampled_states if stop(label)), 0)
        except (ArithmeticError, LookupError, ValueError):
            hit = 0  # A predicate need not be defined so far out.
    # A target that runs along the edge of the window is not new.
    return max(min(turns, default=0), hit * (hit > 2 * outlook.window.levels.max()))


def _with_a_way_in(stage: Stage, target: Target) -> Stage:
    """A stage that has all of a target whose levels are known, and some of any other."""
    if target.highest is not None:
        level = target.highest + 2 * stage.window.space.longest_jump
        if stage.top >= level or stage.is_closed:
            return stage
        return stage.on(stage.window.grown_to(level))
    while not (stage.is_closed or stage.passage.exits.any()):
        try:
            stage = stage.larger
        except SizeLimitError as error:
            raise SizeLimitError(
                f"the target was not met among the {stage.window.size:,} states that were searched "
                f"from the start, up to level {stage.top:,}. Check that the chain can get there."
            ) from error
    return stage


class Fate(NamedTuple):
    """Whether and how likely the passage never ends. `error` is absolute, and that of `missing`."""

    stage: Stage
    missing: float
    error: float
    may_miss: bool
    is_slow: bool = False  # whether it surely ends, but after a time of infinite mean
    assumptions: tuple[str, ...] = ()
    doubt: str = ""


def fate_of(prospect: Prospect) -> Fate:
    """What is lost in a window is missing, and at most what escapes from it is missing too."""
    stage = prospect.stage
    if prospect.verdict in ("returns", "null"):
        fate = _if_it_returns(prospect)
    else:
        fate = _if_it_drifts_away(stage, prospect.thorough)
    if fate.stage.is_closed:
        return fate
    assumptions = prospect.assumptions + fate.assumptions
    return fate._replace(assumptions=assumptions, doubt=prospect.doubt or fate.doubt)


def _if_it_returns(prospect: Prospect) -> Fate:
    stage, is_null = prospect.stage, prospect.verdict == "null"
    while not stage.is_closed:
        passage, size = stage.passage, stage.effort
        if passage.may_miss:
            is_settled = stage.escape <= max(goal_for(stage) * passage.missing, 1e-300)
        else:
            is_settled = stage.escape <= (1e-280 if size < prospect.thorough else _NEGLIGIBLE)
        if is_settled or (is_null and size >= (PATIENCE if passage.may_miss else CHEAP_STATES)):
            break
        try:
            earlier, stage = stage.escape, stage.larger
        except SizeLimitError:
            break
        # Off a single line the samples can miss a drift away, which the windows then show.
        may_drift = not prospect.is_line and stage.effort >= PATIENCE / 2
        if may_drift and stage.escape > 0.9 * earlier and stage.comeback < 1e-3 * stage.escape:
            fate = _if_it_drifts_away(stage, CHEAP_STATES)
            return fate._replace(doubt=fate.doubt or _unsettled(fate.stage, fate.missing))
    passage, doubt = stage.passage, ""
    if passage.may_miss:
        if stage.escape > LAST_ERROR * passage.missing:
            doubt = _unsettled(stage, passage.missing)
        return Fate(stage, passage.missing, stage.escape, True, doubt=doubt)
    if (
        is_null
        and not stage.is_closed
        and (stage.escape <= _NEGLIGIBLE or not stage.window.is_narrow)
    ):
        doubt = (
            "The chain has no drift far out. It is assumed to come back from there, which the "
            "drift alone does not prove."
        )
    elif not (is_null or prospect.is_exact) and stage.escape > LAST_ERROR:
        doubt = _unsettled(stage, 0.0)
    return Fate(stage, 0.0, 0.0, False, is_null and stage.escape > _NEGLIGIBLE, doubt=doubt)


def _if_it_drifts_away(stage: Stage, thorough: int) -> Fate:
    earlier = stage.escape
    while not stage.is_closed:
        passage = stage.passage
        missing = min(passage.missing + stage.escape, 1.0)
        # The target, or a loss, is met all the way out, so that less and less escapes.
        is_drained = stage.escape < min(_NEGLIGIBLE * (passage.missing or 1), earlier / 100)
        if is_drained:
            doubt = "" if passage.may_miss else _drained(stage)
            return Fate(stage, passage.missing, stage.escape, passage.may_miss, doubt=doubt)
        is_settled = stage.comeback <= goal_for(stage) * min(missing, stage.arrival[0] or 1)
        if not (is_settled and stage.effort >= thorough):
            try:
                if stage.effort < 2 * PATIENCE:
                    earlier, stage = stage.escape, stage.further_out
                    continue
            except SizeLimitError:
                pass
        doubt = "" if stage.comeback <= LAST_ERROR * missing else _unsettled(stage, missing)
        assumption = (
            f"What passes level {stage.top:,} is assumed to be less likely to arrive than what is "
            "three quarters of the way there."
        )
        return Fate(stage, missing, stage.comeback, True, assumptions=(assumption,), doubt=doubt)
    return Fate(stage, stage.passage.missing, 0.0, stage.passage.may_miss)


def _unsettled(stage: Stage, missing: float) -> str:
    lost = stage.passage.missing
    return (
        f"The missing mass is given as {missing:.6g}, but is known only to lie between {lost:.6g} "
        f"and {min(lost + stage.escape, 1):.6g}: the rest escapes from the {stage.window.size:,} "
        "states that were solved."
    )


def _drained(stage: Stage) -> str:
    return (
        f"A probability of {stage.escape:.1e} escapes from the {stage.window.size:,} states that "
        "were solved, and the chain does not drift back from there. The moments are right only if "
        "the target is soon reached from there too."
    )

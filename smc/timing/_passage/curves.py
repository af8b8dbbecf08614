"""The distribution function and the density of a passage in an infinite chain."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smc._core.progress import Progress
from smc._types import Array
from smc.errors import SizeLimitError
from smc.timing._passage.evidence import PATIENCE, WORST_ERROR, Prospect, goal_for
from smc.timing._passage.passage import Observed
from smc.timing._passage.stage import Stage


class CurveQuestion(NamedTuple):
    """The arguments of `Passage.observe`."""

    times: Array
    curve: int
    needed: float
    precise: bool
    progress: Progress


def curve_in_windows(
    stage: Stage, prospect: Callable[[], Prospect], question: CurveQuestion
) -> Observed:
    """From the first window, of `stage` and the larger ones, out of which little enough escapes.

    Only what has escaped by a time, and then arrives, can change a curve at that time. So the
    `prospect` is needed only if the mass that escapes does not fall as the window grows.
    """
    before: Stage | None = None
    end = float(question.times.max())

    def comeback() -> float:
        """A bound on the probability of escaping and arriving later."""
        if before is None or stage.escape < before.escape / 2 or not stage.passage.exits.any():
            return 1.0
        far = prospect()
        return stage.comeback if far.verdict == "escapes" and stage.top >= far.stage.top else 1.0

    while True:
        goal, found, unsettled = goal_for(stage), None, 1.0
        rough = goal * max(question.needed, 1e-6)
        if stage.escape_by(end, rough) <= rough or comeback() <= goal:
            found, unsettled = _within(stage, comeback, question)
            if not unsettled or (unsettled <= goal and stage.window.size >= PATIENCE):
                return found
        try:
            stage, before = stage.larger, stage
        except SizeLimitError as limit:
            if found is None:
                found, unsettled = _within(stage, comeback, question)
            if unsettled > WORST_ERROR:
                raise SizeLimitError(
                    f"by time {end:g} a probability of {unsettled:.1e} escapes from "
                    f"{stage.window.size:,} states. The window cannot grow: {limit}"
                ) from None
            return found


def _within(
    stage: Stage, comeback: Callable[[], float], question: CurveQuestion
) -> tuple[Observed, float]:
    """The curve in one window, and the probability that it leaves open; 0 if that is negligible."""
    times, curve, needed, precise, progress = question
    found, escaped = stage.passage.with_escapes(times, curve, precise, progress)
    unit = stage.passage.unit_of(curve)
    allowed = np.maximum(goal_for(stage) * np.maximum(found.values, needed), found.errors) / unit
    if not (escaped <= allowed).all():
        escaped = np.minimum(escaped, comeback())
    if (escaped <= allowed).all():
        return found, 0.0
    return found._replace(errors=found.errors + unit * escaped), float(escaped.max())

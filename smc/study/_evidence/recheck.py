"""Computing some saved points again before they are kept, within a budget of time."""

from collections.abc import Callable
from typing import NamedTuple

from smc.study._definition.study import Study
from smc.study._evidence.outcomes import STATUS, Judge, Outcome, unsteady_text
from smc.study._evidence.sample import Saved, SavedPoints
from smc.study._execution.probes import Probe
from smc.study._points.evaluator import TIME_LIMIT
from smc.study._storage.resume import Kept
from smc.study._storage.settings import saved_settings

USUAL_POINTS, POINTS_IN_DOUBT = 8, 1000
# So much time is always spent if the points need it, since it keeps no job from making progress.
BRIEF_SECONDS = 1.0
_SHARE_OF_SAVED_TIME = 0.1
# A model that tosses a coin repeats itself this often once in 4,096 times.
_REPEATS = 12


class Finding(NamedTuple):
    """How many points agreed, the first that did not, and what could not be checked."""

    agreed: int = 0
    mismatch: str = ""
    unverified: str = ""


def usual_seconds(study: Study, saved_seconds: float) -> float:
    """The time for a few points: a small share of what the saved ones took."""
    return min(study._check_seconds, max(2 * BRIEF_SECONDS, _SHARE_OF_SAVED_TIME * saved_seconds))


class Stopwatch:
    """Computes points with `probe` until they have taken `limit` seconds in all."""

    def __init__(self, study: Study, probe: Probe, limit: float) -> None:
        self._study, self._probe = study, probe
        self.limit, self.spent = limit, 0.0

    def compute(self, point: int, patience: float = float("inf")) -> Outcome | None:
        """None if it has run out of time, which shows nothing about the point."""
        patience = min(patience, self.limit - self.spent)
        report = self._probe.compute(point, patience)
        if report is None or report.batch is None:
            self.spent += patience
            return None
        self.spent += float(report.batch.columns["results/seconds"][0])
        outcome = Outcome.of(report.batch, self._study._schema)
        return None if outcome.message.startswith(TIME_LIMIT) else outcome


class Recheck:
    """One check of the `kept` points. `before_long_work` is called unless it stays brief."""

    def __init__(
        self, study: Study, kept: Kept, watch: Stopwatch, before_long_work: Callable[[], None]
    ) -> None:
        self._study, self._kept, self._watch = study, kept, watch
        self._before_long_work = before_long_work
        self._unsteady: set[str] = set()

    def finding(self, tolerance: float) -> Finding:
        kept, watch = self._kept, self._watch
        with SavedPoints(kept.header, kept.parts) as saved:
            order = saved.in_order(POINTS_IN_DOUBT)
            sample = map(saved.outcome, order[:USUAL_POINTS])
            self._judge = Judge(saved_settings(kept.header)["measures"], sample, tolerance)
            wanted = POINTS_IN_DOUBT if kept.doubt else USUAL_POINTS
            self._usual = min(watch.limit, usual_seconds(self._study, saved.seconds))
            agreed = telling = tried = 0
            for each in order:
                # One telling point is always tried, if the limit allows any.
                budget = watch.limit if kept.doubt or not telling else self._usual
                if telling == wanted or STATUS in self._unsteady:
                    break
                before = saved.outcome(each)
                is_telling = self._judge.is_telling(before)
                if not (is_telling or kept.doubt):  # These must leave time for the others.
                    budget, tried = self._usual / 2, tried + 1
                    if tried > USUAL_POINTS:
                        continue
                if (fresh := self._compute(each, budget)) is None:
                    continue
                if mismatch := self._mismatch(each, before, fresh):
                    return Finding(agreed, mismatch)
                agreed, telling = agreed + 1, telling + is_telling
            # If no saved point has numbers, the statuses are all that there is to compare.
            has_evidence = telling > 0 or tried == len(order) or agreed == saved.count
            return Finding(agreed, unverified=self._gap(saved, agreed if has_evidence else 0))

    def _compute(self, saved: Saved, budget: float) -> Outcome | None:
        expected = self._watch.spent + saved.seconds
        if expected >= budget:
            return None
        if expected > BRIEF_SECONDS:
            self._before_long_work()
        return self._watch.compute(saved.point)

    def _mismatch(self, saved: Saved, before: Outcome, fresh: Outcome) -> str:
        """A difference shows a change only in a column that comes out the same when repeated."""
        differences = self._judge.differences(before, fresh)
        for repeat in range(_REPEATS):
            if differences.keys() <= self._unsteady or STATUS in self._unsteady:
                break
            again = self._compute(saved, self._usual if repeat else self._watch.limit)
            if again is None:
                break
            self._unsteady |= self._judge.differences(fresh, again).keys()
        changed = [name for name in differences if name not in self._unsteady]
        if not changed or STATUS in self._unsteady:
            return ""
        was, now = differences[changed[0]]
        place = self._study._grid.describe(saved.point)
        return f"at {place}, {changed[0]} was {was} and is now {now}"

    def _gap(self, saved: SavedPoints, agreed: int) -> str:
        """What the check has left open, if anything."""
        more = f"within {self._watch.limit:g} s (check_seconds)"
        if self._unsteady:
            return unsteady_text(self._unsteady, "the saved points cannot be checked")
        if names := sorted(self._judge.inconclusive):
            return (
                f"{names[0]} comes out differently, but is so small that rounding may be the "
                "cause. The saved points are kept; --overwrite computes them again."
            )
        if saved.count and not agreed:
            doubt = f", though {self._kept.doubt}" if self._kept.doubt else ""
            return f"the saved points are kept unchecked{doubt}: none could be computed {more}."
        if self._kept.doubt and agreed < saved.count:
            return (
                f"{self._kept.doubt}. {agreed:,} of the {saved.count:,} saved points were computed "
                "again and agree, and the others are kept unchecked. --overwrite computes them all."
            )
        if saved.others and not saved.count:
            return (
                "the saved points are kept unchecked: they were all reused from an earlier "
                "version of the model."
            )
        return ""

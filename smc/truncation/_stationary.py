"""The stationary distribution of an infinite chain, on windows that are as large as is needed.

Notes
-----
A first window grows until all of these hold:

- the flow that leaves it, times the length of an excursion, is below the tolerance;
- it has taken in each suspect place within reach that `look_ahead` finds, and the profiles along
  the rays put less than the tolerance beyond it;
- its probabilities have underflowed, or it has so many states that more are no longer cheap.

A far tail or a high moment needs a larger window. Each of those is grown from the first one, to one
of a fixed list of tolerances, so that no answer depends on the questions before it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smc._core.kept import DEFAULT_TOL, FINEST_TOL, SLACK, Kept
from smc._core.notices import warn
from smc._core.progress import Progress
from smc.errors import (
    InvalidChainError,
    InvalidOptionError,
    NotErgodicError,
    SizeLimitError,
    UnverifiedWarning,
)
from smc.truncation._elimination import several_classes
from smc.truncation._outlook import Outlook, look_ahead
from smc.truncation._solved import SolvedWindow
from smc.truncation._window import NARROW_LEVEL, Window

if TYPE_CHECKING:
    from smc._types import Array
    from smc.chains._space import StateSpace

# The default for narrow or dense levels, and what passes at the size limit unless tol was given.
FINE_TOL, LAST_TOL = 1e-17, 1e-9
# The default from so many states on, where one more digit costs a fifth of the time.
LARGE_WINDOW, LARGE_TOL = 2**16, 1e-11
LOG_UNDERFLOW = math.log(1e-310)
# So many states or moves are cheap, and a narrow trap among them could lie between two samples.
CHEAP_STATES, CHEAP_MOVES = 2**14, 2**16
# So many states are solved before the samples are believed, since the chain may end between two.
PATIENCE = 2**15
# Up to so many states, the window takes in every suspect place, whatever the profiles say.
SUSPECT_STATES = 2**18
# The logarithms of the tolerances of further windows are minus the powers of this.
_RATIO = 1.2
_KEPT_WINDOWS = 4
# A window aims at this fraction of the tolerance, since a near miss would cost another solve.
_MARGIN = 10


class Rung(NamedTuple):
    """A solved window with the samples outside it."""

    solved: SolvedWindow
    outlook: Outlook
    at_limit: bool = False

    def log_ahead(self, order: int, lowest: float = 0) -> float:
        """Of what the profiles put outside. One that diverges without proof is a doubt instead."""
        outlook = self.outlook
        if not outlook.profiles or (start := self.log_start) == -math.inf or outlook.diverges:
            return -math.inf
        return start + outlook.log_sum(order, lowest=lowest, humps=not outlook.is_one_dimensional)

    @property
    def log_start(self) -> float:
        """Of the probability with which the profiles start."""
        solved = self.solved
        if self.outlook.is_one_dimensional or solved.is_exact:
            return solved.log_edge
        return min(max(solved.log_error(0), -800.0), 0.0)

    def log_error(self, order: int = 0) -> float:
        """Of Σ k^order P(k) over the states that are left out, from above."""
        return float(np.logaddexp(self.solved.log_error(order), self.log_ahead(order)))

    @property
    def error(self) -> float:
        """The probability that is left out, from above."""
        return 0.0 if self.solved.is_exact else max(math.exp(min(self.log_error(), 0)), 5e-324)


class Truncation:
    """The first window of a chain, and larger ones on demand. It never changes what it gave."""

    def __init__(self, space: StateSpace, tol: float | None = None, progress: bool = True) -> None:
        self.space, self.given_tol, self._shows_progress = space, tol, progress
        self._rungs: dict[int, Rung] = {}
        with Progress(progress) as shown:
            self.first = self._first(shown)
        if doubt := self.first.outlook.doubt:
            warn(doubt, UnverifiedWarning)

    def _tol_of(self, window: Window) -> float:
        if self.given_tol is not None:
            return self.given_tol
        is_dense = 20 * window.matrix.nnz > window.size * window.widest
        is_fine = window.is_line and (window.widest <= NARROW_LEVEL or is_dense)
        return FINE_TOL if is_fine else DEFAULT_TOL if window.size < LARGE_WINDOW else LARGE_TOL

    def _log_tol_of(self, solved: SolvedWindow) -> float:
        """It is less than the tolerance if a small mean level would ask for a further window."""
        window, tol = solved.window, self._tol_of(solved.window)
        if not window.is_line or window.widest > NARROW_LEVEL:
            share = solved.probabilities @ window.levels / max(window.levels.max(), 1)
            tol *= min(max(SLACK * share / 2, 0.01), 1)
        return math.log(tol)

    @property
    def tol(self) -> float:
        """The tolerance for sums of a user's function."""
        return self.given_tol or max(self._tol_of(self.first.solved.window), DEFAULT_TOL)

    @property
    def share(self) -> float:
        """Of a measure, which may be left out."""
        return SLACK * self._tol_of(self.first.solved.window)

    def _first(self, progress: Progress) -> Rung:
        space = self.space
        solved = SolvedWindow(Window.around(space, space.initial, from_bottom=True))
        outlook, examined = None, 0
        while len(solved.window.exits.rates):
            window, log_tol = solved.window, self._log_tol_of(solved)
            _show(progress, solved, log_tol)
            is_settled = solved.log_error(0) <= log_tol
            if is_settled and (larger := self._while_cheap(solved)) is not None:
                solved = larger
                continue
            rung, level = Rung(solved, Outlook(window)), 0
            if is_settled or (window.size >= PATIENCE and solved.log_error(0) > -5):
                # The samples are taken again if the window has met something new.
                is_new = outlook is None or (is_settled and not outlook.is_plain)
                outlook = look_ahead(window) if is_new or not outlook else outlook.past(window)
                rung = Rung(solved, outlook)
                if window.size >= PATIENCE or not (outlook.instability and window.is_line):
                    self._require_hope(rung, "the distribution", 0, 0.0)
            try:
                if is_settled and rung.outlook.instability:
                    level = 4 * int(window.levels.max())
                elif is_settled:
                    if (larger := self._with_suspects(rung, examined)) is not None:
                        solved, examined = larger, int(larger.window.levels.max())
                        continue
                    if rung.log_error() <= log_tol:
                        return rung
                    level = rung.outlook.level_past(log_tol - rung.log_start)
                solved = self._next(solved, log_tol, level)
            except SizeLimitError:
                return self._at_limit(Rung(solved, look_ahead(window), at_limit=True))
        if solved.separate:
            raise several_classes(*solved.separate)
        return Rung(solved, Outlook(solved.window))

    def _next(self, solved: SolvedWindow, log_aim: float, level: int = 0) -> SolvedWindow:
        """On a larger window. Towards a `level`, it grows whatever the probabilities inside."""
        window, top = solved.window, int(solved.window.levels.max())
        if level > top and window.is_narrow:
            most = window.most_levels() - 1
            if most < 1.05 * top:
                raise SizeLimitError("the window cannot grow")
            return SolvedWindow(
                window.grown_to(min(max(level, top + top // 4), 6 * top, most)), solved
            )
        if level > top:
            return SolvedWindow(window.grown_to(level))
        return SolvedWindow(solved.grown(log_aim - math.log(_MARGIN)), solved)

    def _while_cheap(self, solved: SolvedWindow) -> SolvedWindow | None:
        window = solved.window
        log_aim = LOG_UNDERFLOW if window.is_line else math.log(FINE_TOL)
        is_wanted = self.space.looks_ahead and (window.is_line or self.given_tol is None)
        most = min(
            CHEAP_STATES, window.size * math.sqrt(CHEAP_MOVES / max(window.matrix.nnz, 1)) * 2
        )
        is_cheap = window.size < CHEAP_STATES and (
            window.matrix.nnz < CHEAP_MOVES or window.matrix.nnz < 8 * window.size * window.widest
        )
        if not (is_wanted and is_cheap) or -math.inf < solved.log_error(0) <= log_aim:
            return None
        try:
            return SolvedWindow(solved.grown(log_aim - 3, max(most, 2 * window.size)), solved)
        except SizeLimitError:
            return None
        except InvalidChainError as error:
            if isinstance(error.__cause__, OverflowError):  # It lies far past all weight.
                return None
            raise

    def _with_suspects(self, rung: Rung, examined: int) -> SolvedWindow | None:
        """On a window that takes in the suspect places within reach, if there are any."""
        if not rung.outlook.suspects:
            return None
        window = rung.solved.window
        within_reach = SUSPECT_STATES / window.widest
        if window.is_narrow:
            within_reach = min(within_reach, window.most_levels() / 2)
        levels = [x.level for x in rung.outlook.suspects if examined < x.level < within_reach]
        modes = [
            x.state for x in rung.outlook.suspects if x.state and x.level < self.space.max_states
        ]
        if not (levels or modes):
            return None
        try:
            if modes:
                larger = window.grown_over(modes)
            else:
                larger = window.grown_to(levels[-1] + levels[-1] // 8 + 8, 2 * SUSPECT_STATES)
        except SizeLimitError:
            return None
        return SolvedWindow(larger) if larger.size > window.size else None

    def _require_hope(self, rung: Rung, what: str, order: int, log_measure: float) -> None:
        """Raise if no window within the size limit can do."""
        solved, outlook, window = rung.solved, rung.outlook, rung.solved.window
        if outlook.instability:
            raise _unstable(outlook.instability[1])
        if solved.separate and not outlook.suspects and window.size >= PATIENCE:
            raise several_classes(*solved.separate)
        is_late = window.size > self.space.max_states / 8 and solved.log_error(0) > -5
        is_unsettled = solved.is_exact or solved.log_error(0) > -5
        if is_unsettled and (evidence := outlook.escape_of_path(must_get_far=not is_late)):
            raise _unstable(evidence)
        if order:
            self.require_moment(order)
        if outlook.is_one_dimensional:
            most = window.most_levels()
            lost = rung.log_ahead(order, most) - max(rung.log_start + outlook.log_peak(), 0)
            # The profile is rough, so it is believed only where the loss would be plain.
            if lost > log_measure + math.log(1e3 * self._last_tol) and outlook.stays_heavy_past(
                most
            ):
                raise self._too_large(rung, what)

    def require_moment(self, order: int) -> None:
        """Refuse a moment of the level that a heavy tail makes infinite."""
        if self.first.log_ahead(order) == math.inf:
            raise SizeLimitError(
                f"the moment of order {order} is infinite, or too nearly so to be summed: far out, "
                "the probability of level k falls only like "
                f"k^-{self.first.outlook.exponent():.3g}."
            )

    @property
    def _last_tol(self) -> float:
        return LAST_TOL if self.given_tol is None else self.given_tol

    def _at_limit(self, rung: Rung) -> Rung:
        self._require_hope(rung, "the distribution", 0, 0.0)
        if rung.log_error() <= math.log(self._last_tol):
            return rung
        if rung.solved.separate:
            raise several_classes(*rung.solved.separate)
        if evidence := rung.outlook.escape_of_path():
            raise _unstable(evidence)
        raise self._too_large(rung, "the distribution")

    def _too_large(self, rung: Rung, what: str) -> SizeLimitError:
        space, window, outlook = self.space, rung.solved.window, rung.outlook
        if space.from_rules:
            limit, remedies = f"max_states = {space.max_states:,} states", ["raise max_states"]
        else:
            limit, remedies = f"about {window.most_levels():,} levels, the limit for this chain", []
        if outlook.suspects and rung.solved.log_error(0) < math.log(LAST_TOL):
            cause = f"The probabilities rise again, up to about level {outlook.reach:,}."
        elif outlook.suspects:
            cause = f"The drift is not inward near level {outlook.reach:,}."
        elif not space.looks_ahead:
            cause = "Stability was not checked, since look_ahead=False."
        else:
            cause = "The drift far out is inward, but the probabilities fall slowly."
            if (error := rung.error) < 1e-2 and what == "the distribution":
                remedies.append(f"accept tol={10 ** math.ceil(math.log10(error)):.0e}")
        if space.has_levels and window.is_narrow:
            remedies.append("give repeats_from if the rates stop changing at some level")
        advice = ", or ".join(remedies) or "bound the level"
        return SizeLimitError(f"{what} needs more than {limit}. {cause} To go on, {advice}.")

    def covering(self, what: str, measure: Callable[[Rung], float], order: int = 0) -> Rung:
        """A window that loses a negligible share of a sum of k^order P(k), given its logarithm."""
        rung, index = self.first, 0
        while True:
            log_measure = max(measure(rung), LOG_UNDERFLOW)
            excess = rung.log_error(order) - log_measure - math.log(self.share)
            if excess <= 0:
                return rung
            if rung.at_limit:
                if excess <= math.log(max(LAST_TOL / self.share, 1)):
                    return rung
                raise self._too_large(rung, what)
            self._require_hope(rung, what, order, log_measure)
            log_error = max(rung.log_error(), -1e4)
            # A measure that is still zero may turn up soon, so the tolerance is at most cubed.
            index = max(index + 1, _index(max(log_error - excess - 1, 3 * min(log_error, -10))))
            rung = self._rung(index)

    def leaving_out(self, tol: float) -> Rung:
        """A window that leaves out at most `tol`, or at the size limit still less than before."""
        if self.first.error <= tol:
            return self.first
        self._require_hope(self.first, "the measure", 0, math.log(tol / self._last_tol))
        rung = self._rung(_index(math.log(tol)))
        if rung.error > SLACK * tol:
            raise self._too_large(rung, "the measure")
        return rung

    def _rung(self, index: int) -> Rung:
        rungs = self._rungs
        if index not in rungs:
            with Progress(self._shows_progress) as shown:
                rung = self._deeper(-(_RATIO**index), shown)
            rungs = self._rungs = dict([*rungs.items()][1 - _KEPT_WINDOWS :]) | {index: rung}
        return rungs[index]

    def _deeper(self, log_tol: float, progress: Progress) -> Rung:
        rung = self.first
        while rung.log_error() > log_tol and not rung.at_limit:
            solved, level = rung.solved, 0
            _show(progress, solved, log_tol)
            if solved.log_error(0) <= log_tol:
                if rung.log_start <= -800 and solved.method != "elimination":
                    break
                level = rung.outlook.level_past(log_tol - rung.log_start)
            try:
                solved = self._next(solved, log_tol, level)
            except SizeLimitError:
                return rung._replace(at_limit=True)
            rung = Rung(solved, self.first.outlook.past(solved.window))
        return rung

    def kept(self, tol: float) -> Kept:
        """The states that hold all but `tol`, for the sums of a user's function."""
        rung = self.leaving_out(tol)
        window, probabilities = rung.solved.window, rung.solved.probabilities
        tails, count = np.append(probabilities[::-1].cumsum()[::-1], 0), window.size
        if window.is_narrow and rung.error:
            # The window may reach to underflow, where the user's function need not be defined.
            count = max(int(np.count_nonzero(tails > max(1e-6 * tol, FINEST_TOL))), 1)

        def far() -> tuple[list[Any], Array]:
            labels, masses = rung.outlook.far_states(rung.error)
            if (stop := np.count_nonzero(tails > FINEST_TOL)) <= count:
                return labels, masses
            rest = np.unique(np.geomspace(count, stop - 1, 32).astype(int))
            return [*window.labels.take(rest), *labels], np.append(tails[rest], masses)

        labels = window.labels if count == window.size else window.labels.take(np.arange(count))
        return Kept(labels, probabilities[:count], rung.error + tails[count], far)


def checked_tol(tol: Any) -> float | None:
    """The probability that the user allows to be left out."""
    if tol is None:
        return None
    if isinstance(tol, bool) or not isinstance(tol, Real) or not 0 < float(tol) < 1:
        raise InvalidOptionError(f"tol must be a number between 0 and 1, not {tol!r}.")
    return max(float(tol), FINEST_TOL)


def _index(log_tol: float) -> int:
    return math.ceil(math.log(max(-log_tol, 1), _RATIO))


def _show(progress: Progress, solved: SolvedWindow, log_tol: float) -> None:
    digits, wanted = (-x / math.log(10) for x in (min(solved.log_error(0), 0), log_tol))
    what = f"{solved.window.size:,} states solved; digits of accuracy:"
    progress.show(what, round(min(digits, wanted)), max(round(wanted), 1))


def _unstable(evidence: str) -> NotErgodicError:
    return NotErgodicError(
        f"the chain is not stable, so it has no stationary distribution: {evidence}. "
        "Lower the load, or bound the level."
    )

"""The derivatives of a stationary mean in the rates of all events, from Poisson's equation."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import numpy as np

from smc._core.diagnostics import Diagnostics
from smc._core.kept import FINEST_TOL, SLACK
from smc._core.moves import event_names, name_of
from smc._core.notices import warn
from smc._core.result import Result
from smc._kernels.events import by_event
from smc.errors import InvalidOptionError, SizeLimitError, UnverifiedWarning
from smc.models._events.differences import by_differences
from smc.models._events.kept_chain import (
    STEP_ASSUMPTION,
    KeptChain,
    checked_distribution,
    kept_for,
    values_function,
)

if TYPE_CHECKING:
    from smc._types import Array

# The solution is refined until its error is below the first. The second gets a warning.
_AIM, _DOUBTFUL = 1e-11, 1e-7
_EPSILON = float(np.finfo(float).eps)


class Sensitivities(dict[Any, Any], Result):
    """``{event: d E f / d log(rate)}``, from `sensitivity`. It is a dict that cannot be changed.

    The error estimate of its `diagnostics` is relative to the largest derivative. If all are below
    1e-10 of E |f|, for a nearly constant f without that constant, it is relative to that mean.

    Examples
    --------
    >>> import smc
    >>> def machine(up):
    ...     yield (False, 1.0, "failure") if up else (True, 3.0, "repair")
    >>> pi = smc.stationary(smc.models.explore([True], machine))
    >>> smc.models.sensitivity(pi, lambda up: up)
    {'failure': -0.1875, 'repair': 0.1875}
    """

    def __init__(self, derivatives: Mapping[Any, Any], diagnostics: Diagnostics) -> None:
        super().__init__(derivatives)
        self._diagnostics = diagnostics

    @property
    def diagnostics(self) -> Diagnostics:
        """What ran, the estimated error, the probability left out, and what was assumed."""
        return self._diagnostics

    def summary(self) -> dict[str, Any]:
        derivatives = {str(event): np.asarray(value).tolist() for event, value in self.items()}
        return super().summary() | {"derivatives": derivatives}

    def arrays(self, levels: int | None = None) -> dict[str, Array]:
        return {"derivatives": np.array(list(self.values()))}

    def __missing__(self, event: Any) -> NoReturn:
        names = ", ".join(map(repr, self))
        raise KeyError(f"There is no event {event!r}. The events are {names}.")

    def __reduce__(self) -> tuple[Any, ...]:
        return Sensitivities, (dict(self), self._diagnostics)

    def _refuse_change(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError("Sensitivities cannot be changed. Take a copy with dict(...).")

    __setitem__ = __delitem__ = __ior__ = _refuse_change
    clear = pop = popitem = setdefault = update = _refuse_change


def sensitivity(pi: Any, f: Callable[[Any], Any] | str) -> Sensitivities:
    """The exact derivative of a stationary mean in the logarithm of each event's rate.

    Parameters
    ----------
    pi
        The stationary distribution of a chain from `explore` or of a `Network`.
    f : callable or str
        A function of the state, or the name of one of a finite chain's `rewards`.

    Returns
    -------
    Sensitivities
        ``{event: d E f / d log(rate)}``, where all moves of the event are scaled alike. Divide by a
        rate to get the derivative in that rate. If f returns vectors, so are the values.

    Notes
    -----
    With Q h = E f − f, the derivative for event e is π Q_e h, so one solve gives all of them. The
    function f itself is held fixed. An infinite chain is truncated so deep that the derivatives
    lose at most a hundred times the `tol` of `pi`.

    Examples
    --------
    The mean of an M/M/1 queue is ρ / (1 − ρ), and its derivative in log ρ is ρ / (1 − ρ)²:

    >>> import smc
    >>> from smc.models import explore, sensitivity
    >>> def queue(jobs):
    ...     yield min(jobs + 1, 100), 1.0, "arrival"
    ...     yield jobs - 1, 2.0 * (jobs > 0), "service"
    >>> pi = smc.stationary(explore([0], queue))
    >>> round(sensitivity(pi, lambda jobs: jobs)["arrival"], 12)
    2.0
    """
    pi = checked_distribution(pi, "sensitivity", stationary=True)
    values_of, tol, aim = values_function(pi.chain, f), pi._tol / 1000, SLACK * pi._tol
    found = _derivatives(*kept_for(pi, values_of, tol))
    while found.truncation > aim and tol > FINEST_TOL:
        reached = min(tol, found.left_out) or tol
        tol = max(reached * max(min(aim / found.truncation / 10, 1e-2), reached), FINEST_TOL)
        try:
            found = _derivatives(*kept_for(pi, values_of, tol))
        except SizeLimitError:
            break
    if (error := found.truncation + found.rounding) > max(_DOUBTFUL, aim):
        cause = "the size limit stops the truncation"
        if found.rounding > found.truncation:
            cause = "the chain takes too long to move between some of its parts"
        warn(
            f"The derivatives may be off by {error:.0e} of the largest, since {cause}.",
            UnverifiedWarning,
        )
    # The estimate of the truncation is rough, so no more is claimed than was aimed at.
    whole, error = pi.diagnostics, max(error, aim * bool(found.left_out))
    diagnostics = Diagnostics(
        found.method,
        lambda: error + found.cancellation * (whole.error_estimate + 4 * _EPSILON),
        found.left_out,
        (*whole.assumptions, *[STEP_ASSUMPTION] * bool(found.left_out)),
    )
    return Sensitivities(found.derivatives, diagnostics)


class _Found(NamedTuple):
    """The errors are relative to the largest derivative, and so is the sum of its terms' sizes."""

    derivatives: dict[Any, Any]
    truncation: float
    rounding: float
    cancellation: float
    left_out: float
    method: str


def _derivatives(chain: KeptChain, values: Array, offset: Array) -> _Found:
    events = chain.moves.events
    if not (names := event_names(events)):
        raise InvalidOptionError(
            "There is no rate to take a derivative in: this chain names no events. Build it with "
            "models.explore, from rules that yield (target, rate, event)."
        )
    # The changes of phase that lead up to an event count with it, and unnamed moves come last.
    place = {name: k for k, name in enumerate(names)}
    groups = np.array([place.get(name_of(event), len(names)) for event in events])
    columns = [
        _of_column(chain, np.ascontiguousarray(f), groups, len(names))
        for f in (values - offset).reshape(len(values), -1).T
    ]
    table = np.array([column[0] for column in columns]).T.reshape(len(names), *values.shape[1:])
    table.setflags(write=False)
    derivatives = dict(zip(names, table if values.ndim > 1 else table.tolist(), strict=True))
    errors = np.max([column[1] for column in columns], axis=0).tolist()
    return _Found(derivatives, *errors, chain.left_out, columns[0][2])  # type: ignore[call-arg]


def _of_column(
    chain: KeptChain, f: Array, groups: np.ndarray, count: int
) -> tuple[Array, Array, str]:
    """The derivatives, the three relative errors of `_Found`, and the method."""

    def sums(h: Array, errors: Array) -> Array:
        table = by_event(chain.moves, chain.pi, h, errors)
        return np.array([np.bincount(groups, row, count)[:count] for row in table])

    size = float(chain.pi @ np.abs(f))
    for solved in chain.solver.solutions(f):
        derivatives, terms, errors = np.sum([sums(h, solved.errors) for h in solved.parts], 0)
        largest, rounding = np.abs(derivatives).max(), errors.max() / len(solved.parts)
        # Derivatives that all vanish, as for a single event, are measured against the mean.
        scale = largest if largest > 1e-10 * size else size
        if rounding <= _AIM * scale:
            break
    method = solved.method
    if rounding > _DOUBTFUL * scale:
        derivatives, errors = by_differences(chain, f, groups, count)
        largest, rounding, method = np.abs(derivatives).max(), errors.max(), "differences"
        scale, terms = largest if largest > rounding else size, np.zeros(1)
    truncation = 0.0
    if chain.is_truncated:
        lost = chain.lost_rewards(solved)
        effect = sums(chain.solver.roughly(lost).h, solved.errors)[1].max()
        truncation = effect + chain.pi @ lost * len(chain.pi) ** 0.5
    errors = np.array([truncation, rounding, terms.max()])
    return derivatives, errors / scale if scale else 0 * errors, method

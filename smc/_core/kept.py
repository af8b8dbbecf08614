"""The states that hold nearly all of a distribution, and sums over them that bound their rest."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smc._core.lookup import as_labels
from smc._core.notices import warn
from smc.errors import InvalidOptionError, SizeLimitError, UnverifiedWarning

if TYPE_CHECKING:
    from smc._types import Array

DEFAULT_TOL, FINEST_TOL = 1e-12, 1e-300
# A mean may lose this multiple of the probability that its distribution may leave out.
SLACK = 100
# At a size limit, a rest of this share passes, and one of the second share passes with a warning.
_LAST_SHARE, _DOUBTFUL_SHARE = 1e-8, 1e-3


class Kept(NamedTuple):
    """Some states with their probabilities, and a bound on the probability of all others."""

    labels: Sequence[Any]
    probabilities: Array
    left_out: float
    # Gives sample states that are left out, each with the probability of the states that it
    # stands for. They show a function that is large only far out.
    far: Callable[[], tuple[Sequence[Any], Array]] | None = None

    @classmethod
    def of_levels(cls, rows: Sequence[Array], left_out: float, first: int = 0) -> Kept:
        """From the vectors of the levels from `first` on. The labels are (level, phase)."""
        labels = [(k, phase) for k, row in enumerate(rows, first) for phase in range(len(row))]
        return cls(labels, np.concatenate(rows), left_out)

    def positive(self) -> Kept:
        """Without the states of probability zero, in which a function need not be defined."""
        if self.probabilities.all():
            return self
        present = self.probabilities > 0
        labels = as_labels(self.labels).take(np.flatnonzero(present))
        return self._replace(labels=labels, probabilities=self.probabilities[present])


# From a tolerance to the states that hold all but about that probability.
Keep = Callable[[float], Kept]
# From states to a number or an array for each of them.
Values = Callable[[Sequence[Any]], "Array"]


def as_values(values: list[Any]) -> Array:
    """What a user's function returned, as one array of floats."""
    try:
        array = np.array(values)
        if array.dtype.kind == "O" and any(value is None for value in array.flat):
            raise TypeError("it returned None")  # NumPy would read it as NaN.
        if array.dtype.kind in "cSU":
            raise TypeError(f"it returned {values[0]!r}")
        return array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise InvalidOptionError(
            f"The function must always return a real number, or an array of one shape: {error}."
        ) from None


class _Sum(NamedTuple):
    total: Array
    magnitude: Array  # the sum of the sizes of the terms
    rest: Array  # a bound on what the states that are left out would add
    left_out: float
    states: int

    def is_within(self, share: float) -> bool:
        """A sum that is still zero may be that of a rare event, so it is never settled."""
        if not (self.left_out and np.isfinite(self.total).all()):
            return True
        return bool(np.all((self.rest <= share * self.magnitude) & (self.magnitude > 0)))


def _sum(kept: Kept, values_of: Values) -> _Sum:
    kept = kept.positive()
    values = values_of(kept.labels)
    sizes = np.abs(values)
    total, magnitude = ((x.T @ kept.probabilities).T for x in (values, sizes))
    rest: Any = 0.0
    if kept.left_out:
        rest = kept.left_out * sizes.max(axis=0)
        if kept.far is not None:
            rest = rest + _far_sum(*kept.far(), values_of)
    return _Sum(total, magnitude, rest, kept.left_out, len(values))


def _far_sum(labels: Sequence[Any], masses: Array, values_of: Values) -> Any:
    total: Any = 0.0
    for label, mass in zip(labels, masses.tolist(), strict=True):
        try:
            with np.errstate(all="ignore"):
                total = total + mass * np.abs(values_of([label])[0])
        except (ArithmeticError, LookupError, ValueError):
            break  # A function need not be defined so far from all weight.
    return total


def mean_of(keep: Keep, values_of: Values, tol: float = DEFAULT_TOL, cheap: int = 0) -> Any:
    """Σ P(s) f(s), over so many states that the rest is below SLACK · tol of Σ P(s) |f(s)|.

    The rest is bounded by the probability left out times the largest |f| among the states kept,
    plus what the far samples show. Nothing more is known of f, so a sum over fewer than `cheap`
    states goes on all the same.
    """
    share = SLACK * tol
    found = _sum(keep(tol), values_of)
    if not found.left_out:
        return _plain(found.total)
    while found.left_out and tol > FINEST_TOL:
        is_settled = found.is_within(share)
        if is_settled and found.states >= cheap:
            break
        tol = _next_tol(found, min(tol, found.left_out), 0.0 if is_settled else share)
        try:
            found = _sum(keep(tol), values_of)
        except SizeLimitError as error:
            if not is_settled:
                _accept_at_limit(found, error)
            return _plain(found.total)
        except (ArithmeticError, LookupError, ValueError):
            if not is_settled:
                raise
            break
    vanishes = (found.magnitude == 0) | (found.rest < 1e-200)
    if not (found.is_within(share) or np.all(vanishes | (found.rest <= 1e-8 * found.magnitude))):
        raise SizeLimitError(
            "The sum has not settled where the probabilities underflow: the function grows too "
            "fast, and its mean may be infinite."
        )
    return _plain(found.total)


def _next_tol(found: _Sum, tol: float, share: float) -> float:
    """What the bound asks for, but at least a thousandth and at most the square of `tol`."""
    with np.errstate(all="ignore"):
        needed = float(np.nan_to_num(share * found.magnitude / found.rest).min()) * found.left_out
    return max(min(max(needed / 10, tol**2), tol / 1000), FINEST_TOL)


def _accept_at_limit(found: _Sum, error: SizeLimitError) -> None:
    if found.is_within(_LAST_SHARE):
        return
    if not np.all(found.rest <= _DOUBTFUL_SHARE * found.magnitude):
        raise error
    warn(
        f"The sum stopped at the size limit, with {found.states:,} states. The others have a "
        f"probability of up to {found.left_out:.1e}, which is not small beside this sum.",
        UnverifiedWarning,
    )


def _plain(total: Array) -> Any:
    return float(total) if np.ndim(total) == 0 else total

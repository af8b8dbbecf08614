"""What every result says about its own quality."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NoReturn


class Diagnostics:
    """How a result was computed, how accurate it is, and what had to be assumed.

    Every result has one, as its attribute ``diagnostics``.

    Attributes
    ----------
    method : str
        What ran.
    truncation_error : float
        The probability that was left out, or 0.0 if none was.
    assumptions : tuple of str
        Sentences that say what was assumed and not proved, such as how far stability was checked.

    Examples
    --------
    >>> import smc
    >>> diagnostics = smc.stationary(smc.QBD(2, -3, 1)).diagnostics
    >>> diagnostics.error_estimate < 1e-13, diagnostics.truncation_error, diagnostics.assumptions
    (True, 0.0, ())
    """

    method: str
    truncation_error: float
    assumptions: tuple[str, ...]
    _estimate: float | Callable[[], float]

    def __init__(
        self,
        method: str,
        error_estimate: float | Callable[[], float],
        truncation_error: float = 0.0,
        assumptions: Iterable[str] = (),
    ) -> None:
        # An estimate that costs work is given as a function, which runs when it is first read.
        vars(self).update(
            method=method,
            _estimate=error_estimate,
            truncation_error=float(truncation_error),
            assumptions=tuple(dict.fromkeys(assumptions)),
        )

    @property
    def error_estimate(self) -> float:
        """An estimate from above of the relative error of the result's own mean, or means."""
        estimate = self._estimate
        if callable(estimate):
            estimate = vars(self)["_estimate"] = float(estimate())
        return float(estimate)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("Diagnostics are immutable.")

    def _values(self) -> tuple[str, float, float, tuple[str, ...]]:
        return self.method, self.error_estimate, self.truncation_error, self.assumptions

    def __reduce__(self) -> tuple[Any, ...]:
        return Diagnostics, self._values()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Diagnostics) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash(self._values())

    def __repr__(self) -> str:
        return (
            f"Diagnostics(method={self.method!r}, error_estimate={self.error_estimate:.1e}, "
            f"truncation_error={self.truncation_error:.2g}, assumptions={self.assumptions!r})"
        )

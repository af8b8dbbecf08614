"""The distribution of a finite chain at a given time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.diagnostics import Diagnostics
from smc._released import forward_to
from smc.errors import InvalidOptionError
from smc.finite._distribution import FiniteDistribution

if TYPE_CHECKING:
    from smc._types import Array

# Released pickles look for this class here.
__getattr__ = forward_to("smc.timing._window_results", "TransientLevelDistribution")


def error_of_mean(values: Array, masses: Array, relative: float, absolute: float) -> float:
    """Of Σ masses · values, if each mass has a `relative` error and all share an `absolute` one.

    The masses were scaled to sum to 1, which doubles each error. Of a mean that is exactly zero
    the absolute error is given.
    """
    sizes = np.abs(values.astype(float))
    relative += np.finfo(float).eps * math.log2(2 * len(values))
    error = 2 * relative * (masses @ sizes) + 2 * absolute * sizes.max()
    return float(error / (abs(masses @ values) or 1))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TransientDistribution(FiniteDistribution):
    """The distribution of a finite chain at a given time, as `smc.transient` gives it.

    It has the measures of a `smc.FiniteDistribution`, whose `residual` is NaN here, and whose
    `error_estimate` is the `error_bound`.

    Attributes
    ----------
    time : float
    pi : (n,) ndarray
        The probability of each state.
    error_bound : float
        On the sum of the errors of all probabilities. It is a bound for uniformisation and
        powers, and otherwise an estimate.
    truncation_error : float
        The part of it that may fall on a probability however small. Those far above this have a
        small relative error.
    method : str
        ``"uniformisation"``, ``"powers"``, ``"squaring"``, ``"krylov"`` or ``"bdf"``; for the
        long run, that of `smc.stationary`.

    Examples
    --------
    >>> import smc
    >>> later = smc.transient(smc.FiniteChain([[-1, 1], [3, -3]]), 0, 0.25)
    >>> later.pi.round(6), later.error_bound < 1e-12
    (array([0.84197, 0.15803]), True)
    """

    time: float
    error_bound: float
    truncation_error: float
    _assumptions: tuple[str, ...] = ()

    _is_stationary = False

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """What ran, and the relative error of the mean; `error_bound`, if the labels have none."""
        return Diagnostics(self.method, self._error, self.truncation_error, self._assumptions)

    def _error(self) -> float:
        try:
            self._values  # noqa: B018  (refuses labels that are no numbers)
        except InvalidOptionError:
            return self.error_bound
        values, rounding = (
            np.array(self.chain._states, float),
            self.error_bound - self.truncation_error,
        )
        return error_of_mean(values, self.pi, rounding, self.truncation_error)

    def summary(self) -> dict[str, Any]:
        facts = super().summary() | {"time": self.time, "error_bound": self.error_bound}
        return {name: facts[name] for name in facts if name not in ("residual", "reason")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"_assumptions": ()} | state)

    def _summary(self) -> dict[str, str]:
        return {"time": f"{self.time:g}", "method": self.method, "error": f"{self.error_bound:.1e}"}

    def __repr__(self) -> str:
        return (
            f"TransientDistribution({len(self.pi)} states at time {self.time:g}, by {self.method}, "
            f"error {self.error_bound:.1e})"
        )

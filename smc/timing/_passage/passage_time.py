"""The distribution of a passage time, with the calls of `scipy.stats`."""

from __future__ import annotations

import copy
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.distribution import Continuous, Discrete, Distribution
from smc._core.notices import warn
from smc._core.progress import Progress
from smc._core.summaries import html_table
from smc.errors import SizeLimitError, UnverifiedWarning
from smc.timing._passage.passage import CDF, DENSITY, SF

if TYPE_CHECKING:
    from smc._core.diagnostics import Diagnostics
    from smc._types import Array
    from smc.timing._passage.passage import Passage

MAX_ORDER = 100

# A value is found anew if its error may be a larger share of it than this.
_RELATIVE_ERROR = {"krylov": 1e-6}
_USUAL_RELATIVE_ERROR = 1e-12


class PassageTime(Distribution):
    """The distribution of the time of a first passage, as `smc.first_passage` gives it.

    If the passage may never happen, `sf` falls to `missing_mass`, and the moments are infinite.

    Attributes
    ----------
    cdf, sf : callable
        As in `scipy.stats`.
    pdf, pmf : callable
        The first in continuous time, and the second in discrete time.

    Examples
    --------
    The busy period of an overloaded M/M/1 queue ends with probability 1/2:

    >>> import smc
    >>> busy = smc.first_passage(smc.QBD(1, -3, 2), (1, 0), 0)
    >>> round(busy.missing_mass, 12), busy.mean(), round(float(busy.cdf(1000)), 12)
    (0.5, inf, 0.5)
    """

    # Values below this need no relative accuracy.
    _needed = 1e-250

    def __init__(self, passage: Passage, progress: bool = True) -> None:
        self._passage, self._progress = passage, progress

    @property
    def missing_mass(self) -> float:
        """The probability that the passage never happens."""
        return self._passage.missing

    @property
    def diagnostics(self) -> Diagnostics:
        """What ran, and the error of the mean; of `missing_mass`, if the mean is infinite."""
        return self._passage.diagnostics

    def summary(self) -> dict[str, Any]:
        """The diagnostics, the mean, the variance and the missing mass.

        Returns
        -------
        dict

        Examples
        --------
        >>> import smc
        >>> smc.first_passage(smc.QBD(2, -3, 1), (1, 0), 0).summary()["missing_mass"]
        0.0
        """
        return super().summary() | {"missing_mass": self.missing_mass}

    @property
    def _missing(self) -> float:
        return self._passage.missing

    def _support(self) -> tuple[float, float]:
        return self._passage.support

    def _moment(self, r: int) -> float:
        if r > MAX_ORDER:
            raise SizeLimitError(f"the order {r} is past the limit of {MAX_ORDER} for moments.")
        return math.inf if self._passage.may_miss else self._passage.moment(r)

    def _variance(self) -> float:
        return math.inf if self._passage.may_miss else self._passage.variance()

    def _observe(self, times: np.ndarray, curve: int) -> Array:
        times, place = np.unique(times.astype(float), return_inverse=True)
        values, rows = np.empty(len(times)), np.arange(len(times))
        with Progress(self._progress) as progress:
            for precise in (False, True):
                found = self._passage.observe(times[rows], curve, self._needed, precise, progress)
                values[rows], errors = found.values, found.errors
                shares = [
                    _RELATIVE_ERROR.get(each, _USUAL_RELATIVE_ERROR) for each in found.methods
                ]
                vague = errors > np.maximum(values[rows], self._needed) * shares
                if not (rows := rows[vague]).size:
                    break
                if precise:
                    warn(
                        f"the value {values[rows[0]]:.3g} at time {times[rows[0]]:g} may be off by "
                        f"{errors[vague][0]:.0e}: the chain is too large for so small a "
                        "probability to keep its digits.",
                        UnverifiedWarning,
                    )
        return values[place]

    # The missing mass may take a look far ahead, which finite times do not need.
    def _cdf_anywhere(self, x: Array) -> Any:
        return self._evaluate(x, self._cdf, below=0.0, above=1.0 - self._missing_if_past(x))

    def _sf_anywhere(self, x: Array) -> Any:
        return self._evaluate(x, self._sf, below=1.0, above=self._missing_if_past(x))

    def _missing_if_past(self, x: Array) -> float:
        return self._missing if (x >= self._support()[1]).any() else 0.0

    def _cdf(self, x: np.ndarray) -> Array:
        return self._observe(x, CDF)

    def _sf(self, x: np.ndarray) -> Array:
        return self._observe(x, SF)

    def _invert(self, q: Array, *, tail: bool) -> Array:
        # The search passes through values far below those that it looks for.
        search, inside = copy.copy(self), q[(q > 0) & (q < 1)]
        search._needed = max(float(np.minimum(inside, 1 - inside).min(initial=0.5)), self._needed)
        return Distribution._invert(search, q, tail=tail)

    def _lines(self) -> dict[str, str]:
        if self._passage.may_miss:
            return {"missing mass": f"{self.missing_mass:.6g}"}
        try:
            return {"mean": f"{self.mean():.6g}", "standard deviation": f"{self.std():.6g}"}
        except SizeLimitError:
            return {"moments": "past the limits"}

    def _repr_html_(self) -> str:
        return html_table("PassageTime", self._lines())

    def __repr__(self) -> str:
        facts = ", ".join(f"{name} {value}" for name, value in self._lines().items())
        return (
            f"PassageTime({'discrete' if self._passage.discrete else 'continuous'} time, {facts})"
        )


class ContinuousPassageTime(PassageTime, Continuous):
    def _pdf(self, x: Array) -> Array:
        return self._observe(x, DENSITY)

    def _scale(self) -> float:
        if not self._passage.may_miss and 0 < (mean := self._moment(1)) < math.inf:
            return mean
        return 1 / self._passage.fastest_rate


class DiscretePassageTime(PassageTime, Discrete):
    def _pmf(self, k: np.ndarray) -> Array:
        result = np.full(len(k), self._passage.atom)
        if (k > 0).any():
            result[k > 0] = self._observe(k[k > 0] - 1, DENSITY)
        return result

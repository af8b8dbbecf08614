"""The offered wait V of the M/M/c+G queue: how long a job of unlimited patience would wait."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from smc._types import Array
from smc.errors import SizeLimitError
from smc.models._processes.general_time import GeneralTime
from smc.models._processes.quadrature import POINTS, WEIGHTS, gauss

_MOST_PANELS = 2**17
_DEPTH = 750  # So far below its peak, an exponential underflows.
# From the values at the Gauss points to the Legendre coefficients of the integral from -1.
_INTEGRAL = legendre.legint(
    legendre.legvander(POINTS, 15) * WEIGHTS[:, None] * (np.arange(16) + 0.5), lbnd=-1, axis=1
)


class OfferedWait:
    """The function exp(y(x) - cμx - peak), to which the density of V is proportional for x > 0.

    Here y(x) = λ ∫ sf(u) du over 0 < u < x, for the sf of the patience. The exponent is concave,
    and `peak` is about its largest value. It is kept as a polynomial on each of many panels, which
    reach as far as the function is above underflow.

    Attributes
    ----------
    edges : (P + 1,) ndarray
    nodes, weights : (P, 16) ndarray
        A Gauss rule on each panel, with the function in the weights.
    jobs : (P, 16) ndarray
        y at the nodes.
    """

    def __init__(
        self, rate: float, service_rate: float, servers: int, patience: GeneralTime
    ) -> None:
        self._rate, self._total_rate, self._patience = rate, servers * service_rate, patience
        end, corners = self._end(), patience.corners
        edges = np.concatenate([[0], corners[(corners > 0) & (corners < end)], [end]])
        staying = self._staying(edges[:-1], edges[1:])
        while True:
            widths = np.diff(edges)
            jobs = np.append(0, np.cumsum(widths / 2 * (staying @ WEIGHTS)))
            exponents = np.append(
                0, np.cumsum(widths / 2 * ((staying - self._total_rate) @ WEIGHTS))
            )
            rising, falling = staying[:, 0] - self._total_rate, self._total_rate - staying[:, -1]
            highest = np.minimum(
                exponents[:-1] + widths * rising.clip(0), exponents[1:] + widths * falling.clip(0)
            )
            is_alive = highest > exponents.max() - _DEPTH
            steepest = np.maximum(np.maximum(rising, falling), service_rate)
            wide = np.flatnonzero(is_alive & ((widths * steepest > 8) | _blurs_poisson(jobs)))
            if not wide.size:
                break
            if len(edges) + len(wide) > _MOST_PANELS:
                raise _too_patient()
            left, middle, right = edges[wide], edges[wide] + widths[wide] / 2, edges[wide + 1]
            staying[wide] = self._staying(left, middle)
            staying = np.insert(staying, wide + 1, self._staying(middle, right), axis=0)
            edges = np.insert(edges, wide + 1, middle)
        first, last = np.flatnonzero(is_alive)[[0, -1]]
        kept = slice(first, last + 1)
        self.edges, self.peak = edges[first : last + 2], float(exponents.max())
        self._exponents = exponents[kept] - self.peak
        self._gains = (widths[kept, None] / 2 * staying[kept] @ _INTEGRAL).T
        panels = np.arange(last + 1 - first)
        self.nodes, weights = gauss(self.edges[:-1], self.edges[1:])
        self.weights = weights * self._within(panels, self.nodes)
        self.jobs = (jobs[kept, None] + self._gain(panels, self.nodes)).clip(0)

    def _end(self) -> float:
        """A point past which the exponent has fallen out of range, by its tangents."""
        x = 2.0 ** np.arange(0, 100, 0.25) / self._total_rate
        falling = self._total_rate - self._rate * self._patience.sf(x)
        if not (falling > 0).any():
            raise _too_patient()
        return float((x[falling > 0] + _DEPTH / falling[falling > 0]).min())

    def _staying(self, left: Array, right: Array) -> Array:
        """y' at the Gauss points of each interval."""
        return self._rate * self._patience.sf(gauss(left, right)[0])

    def _gain(self, panels: np.ndarray, x: Array) -> Array:
        """What y gains from the start of each panel to the points in the same row of x."""
        left, right = self.edges[panels, None], self.edges[panels + 1, None]
        places = (2 * (x - left) / (right - left) - 1).clip(-1, 1)
        return legendre.legval(places, self._gains[:, panels, None], tensor=False)

    def _within(self, panels: np.ndarray, x: Array) -> Array:
        fall = self._total_rate * (x - self.edges[panels, None])
        return np.exp(self._exponents[panels, None] + self._gain(panels, x) - fall)

    def locate(self, t: Array) -> tuple[np.ndarray, Array]:
        """The panel of each time, and the time, moved to the nearest point of the panels."""
        inside = t.clip(self.edges[0], self.edges[-1])
        return np.searchsorted(self.edges[1:-1], inside, side="right"), inside

    def density(self, t: Array) -> Array:
        panels, inside = self.locate(t)
        return np.where(inside == t, self._within(panels, inside[:, None])[:, 0], 0)

    def below(self, t: Array) -> Array:
        """The integral of the function up to t."""
        panels, inside = self.locate(t)
        earlier = np.append(0, np.cumsum(self.weights.sum(axis=1)))
        return earlier[panels] + self.integral(panels, self.edges[panels], inside)

    def above(self, t: Array) -> Array:
        """The integral of the function from t on."""
        panels, inside = self.locate(t)
        later = np.append(np.cumsum(self.weights.sum(axis=1)[::-1])[::-1], 0)
        return later[panels + 1] + self.integral(panels, inside, self.edges[panels + 1])

    def integral(
        self,
        panels: np.ndarray,
        left: Array,
        right: Array,
        factor: Callable[[Array], Array] = np.ones_like,
    ) -> Array:
        """The integral of the function times a `factor`, over a part of each of these panels."""
        nodes, weights = gauss(left, right)
        return (weights * self._within(panels, nodes) * factor(nodes)).sum(axis=1)


def _blurs_poisson(jobs: Array) -> np.ndarray:
    """Whether a Poisson probability with the mean y changes too fast for the rule of a panel."""
    mean = np.maximum(jobs[:-1], min(jobs[-1], 1) / 8)
    return np.diff(jobs) * (38 * np.sqrt(mean) + 170) > 20 * mean


def _too_patient() -> SizeLimitError:
    return SizeLimitError(
        "The waits of this queue spread over more than about a million service times, or its "
        "patience has more than 100,000 values: that is the limit. Lower the load, or give a "
        "shorter or a continuous patience."
    )

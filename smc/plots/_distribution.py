"""A distribution and its tail."""

from __future__ import annotations

from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smc._core.distribution import FARTHEST, Continuous, Discrete, Distribution
from smc._core.result import QueueingResult
from smc._types import Array
from smc.errors import InvalidOptionError, SizeLimitError
from smc.finite import FiniteDistribution
from smc.formats._assembly.parts import checked_count
from smc.plots._figure import axes, bar_style, curve_style, tick_labels, tick_whole_numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_BARS, _MAX_POINTS = 80, 1000
_FEWEST_LEVELS, _LEVELS_OF_LONG_TAIL = 6, 10_000
# The probability past the right end of a picture. A time's is larger, since its far tail is dear.
_NEAR_TAIL, _FAR_TAIL, _TAIL_OF_TIME = 1e-3, 1e-10, 1e-6
_POINTS_OF_TIME, _MOST_ATOMS, _SMALLEST_ATOM = 200, 6, 1e-12


class Curve(NamedTuple):
    """Probabilities over values or states. `names` are the labels, unless `x` holds them."""

    x: np.ndarray
    heights: Array
    what: str
    names: list[str] | None = None
    is_continuous: bool = False
    atoms: tuple[tuple[float, float], ...] = ()  # beside a density: each value and its probability

    @property
    def x_title(self) -> str:
        return f"{self.what} {'x' if self.is_continuous else 'k'}"

    def y_title(self, relation: str) -> str:
        """`relation` is "=" for the distribution, and ">" for its tail."""
        if self.is_continuous and relation == "=":
            return "density"
        return f"P({self.what} {relation} {self.x_title[-1]})"


def distribution(
    pi: Any,
    *,
    levels: int | None = None,
    log: bool = False,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the probability of each level or state, or the density and the atoms of a time.

    Parameters
    ----------
    pi : distribution
        Any that smc gives: stationary, transient, or of a waiting or passage time.
    levels : int, optional
        How many levels or states to show, or up to what time. By default all states, or 99.9% of
        the mass.
    log : bool, optional
        Use a logarithmic scale for the probabilities.
    label : str, optional
        For the legend, where several distributions share the axes.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import smc
    >>> from smc import plots
    >>> pi = smc.stationary(smc.QBD([[2.0]], [[-3.0]], [[1.0]]))
    >>> [float(bar.get_height()) for bar in plots.distribution(pi, levels=3).patches]
    [0.5, 0.25, 0.125]
    """
    curve = curve_of(pi, levels, tail=False)
    ax, as_bars = axes(ax), len(curve.x) <= _MAX_BARS and not curve.is_continuous
    if as_bars:
        alpha = None if label is None else 0.6
        ax.bar(curve.x, curve.heights, label=label, alpha=alpha, **bar_style(len(ax.containers)))
    else:
        ax.plot(curve.x, curve.heights, label=label, **curve_style(ax, len(curve.x)))
    if log:
        ax.set_yscale("log", nonpositive="clip" if as_bars else "mask")
    else:
        ax.update_datalim([(curve.x[0], 0)])
        ax.autoscale_view()
    _finish(ax, curve, "=", label)
    return ax


def tail(
    pi: Any, *, levels: int | None = None, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw P(level > k) on a logarithmic scale, where a geometric tail is a straight line.

    Parameters
    ----------
    pi : distribution
        Any that smc gives: stationary, transient, or of a waiting or passage time.
    levels : int, optional
        How many levels or states to show, or up to what time. By default the curve runs down to
        1e-10, and that of a continuous distribution to 1e-6.
    label : str, optional
        For the legend, where several distributions share the axes.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import smc
    >>> from smc import plots
    >>> pi = smc.stationary(smc.QBD([[2.0]], [[-3.0]], [[1.0]]))
    >>> plots.tail(pi, levels=3).lines[0].get_ydata()
    array([0.5  , 0.25 , 0.125])
    """
    curve = curve_of(pi, levels, tail=True)
    ax = axes(ax)
    ax.plot(curve.x, curve.heights, label=label, **curve_style(ax, len(curve.x)))
    if (curve.heights > 0).any():
        ax.set_yscale("log", nonpositive="mask")
    ax.grid(alpha=0.3)
    _finish(ax, curve, ">", label)
    return ax


def curve_of(pi: Any, levels: int | None, *, tail: bool) -> Curve:
    """The probabilities to draw: those of each value or state, or of all that lie past it."""
    if not isinstance(pi, Distribution):
        remedy = "Call smc.stationary first."
        if isinstance(pi, QueueingResult):
            remedy = "Draw one of its distributions, such as result.response_time()."
        raise InvalidOptionError(
            f"this picture is of a distribution, not a {type(pi).__name__}. {remedy}"
        )
    levels = checked_count("levels", levels, 10**15)
    if isinstance(pi, Continuous):
        return _continuous_curve(pi, levels, tail)
    assert isinstance(pi, Discrete)
    measure = pi.sf if tail else pi.pmf
    if not isinstance(pi, FiniteDistribution):
        try:
            end = pi.isf(pi._missing + (_FAR_TAIL if tail else _NEAR_TAIL) * (1 - pi._missing))
            levels = levels or max(int(min(end, FARTHEST)) + 1, _FEWEST_LEVELS)
        except SizeLimitError:
            levels = levels or _LEVELS_OF_LONG_TAIL
        first = 0 if pi.support()[0] >= 0 else min(int(pi._grid(_NEAR_TAIL, 2)[0]), 0)
        x = np.linspace(first, levels - 1, min(levels - first, _MAX_POINTS)).round().astype(int)
        return Curve(x, measure(x), pi._variable)
    labels = pi.chain.labels
    if labels is not None and all(isinstance(label, Integral) for label in labels):
        x = np.unique(np.array(labels, np.int64))[:levels]
        return Curve(x, measure(x), "state")
    heights = (np.append(np.cumsum(pi.pi[:0:-1])[::-1], 0) if tail else pi.pi)[:levels]
    names = None if labels is None else [str(label) for label in labels[:levels]]
    return Curve(np.arange(len(heights)), heights, "state", names)


def _continuous_curve(time: Continuous, end: int | None, tail: bool) -> Curve:
    if end is None:
        x = time._grid(_TAIL_OF_TIME if tail else _NEAR_TAIL, _POINTS_OF_TIME)
    else:
        x = np.linspace(time.support()[0], end, _POINTS_OF_TIME)
    if tail:
        return Curve(x, time.sf(x), time._variable, is_continuous=True)
    places, masses = time._atoms()
    atoms = [(at, mass) for at, mass in zip(places.tolist(), masses.tolist(), strict=True)]
    visible = tuple(atom for atom in atoms if atom[1] > _SMALLEST_ATOM and atom[0] <= x[-1])
    # The density is 0 at the end of a bounded support, but its limit there is not.
    x[-1] = np.nextafter(x[-1], 0)
    return Curve(x, time.pdf(x), time._variable, is_continuous=True, atoms=visible[:_MOST_ATOMS])


def _finish(ax: Axes, curve: Curve, relation: str, label: str | None) -> None:
    ax.set(xlabel=curve.x_title, ylabel=curve.y_title(relation))
    if not curve.is_continuous:
        tick_whole_numbers(ax.xaxis)
    for place, mass in curve.atoms:
        ax.axvline(place, color=ax.lines[0].get_color(), linestyle=":", linewidth=1)
        ax.text(place, 0.98, f" atom {mass:.3g}", transform=ax.get_xaxis_transform(), va="top")
    if curve.names is not None:
        tick_labels(ax.xaxis, curve.names)
        ax.set(xlabel="state", ylabel="probability" if relation == "=" else "P(a later state)")
    if label is not None:
        ax.legend(fontsize="small")

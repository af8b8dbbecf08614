"""The stationary distribution and its tail."""

from __future__ import annotations

from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from smc._types import Array
from smc.errors import InvalidOptionError, SizeLimitError
from smc.formats._assembly.parts import checked_count, is_distribution
from smc.plots._figure import axes, bar_style, curve_style, tick_labels, tick_whole_numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_BARS, _MAX_POINTS = 80, 1000
_FEWEST_LEVELS, _LEVELS_OF_LONG_TAIL = 6, 10_000


class Curve(NamedTuple):
    """Probabilities over levels or states. `names` are the labels, unless `x` holds them."""

    x: NDArray[np.int64]
    heights: Array
    what: str
    names: list[str] | None = None


def distribution(
    pi: Any,
    *,
    levels: int | None = None,
    log: bool = False,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the probability of each level, or of each state of a finite chain.

    Parameters
    ----------
    pi : distribution
        As `smc.stationary` gives it.
    levels : int, optional
        How many levels or states to show. By default all states, or 99.9% of the mass.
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
    ax, as_bars = axes(ax), len(curve.x) <= _MAX_BARS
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
        As `smc.stationary` gives it.
    levels : int, optional
        How many levels or states to show. By default the curve runs down to 1e-10.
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
    """The probabilities to draw: those of each level or state, or of all that lie past it."""
    if not is_distribution(pi):
        raise InvalidOptionError(
            f"this picture is of a distribution, not a {type(pi).__name__}. "
            "Call smc.stationary first."
        )
    levels = checked_count("levels", levels, 10**15)
    measure = pi.sf if tail else pi.pmf
    if not hasattr(pi, "pi"):
        try:
            levels = levels or max(int(pi.isf(1e-10 if tail else 1e-3)) + 1, _FEWEST_LEVELS)
        except SizeLimitError:
            levels = _LEVELS_OF_LONG_TAIL
        x = np.linspace(0, levels - 1, min(levels, _MAX_POINTS)).round().astype(np.int64)
        return Curve(x, measure(x), "level")
    labels = pi.chain.labels
    if labels is not None and all(isinstance(label, Integral) for label in labels):
        x = np.unique(np.array(labels, np.int64))[:levels]
        return Curve(x, measure(x), "state")
    heights = (np.append(np.cumsum(pi.pi[:0:-1])[::-1], 0) if tail else pi.pi)[:levels]
    names = None if labels is None else [str(label) for label in labels[:levels]]
    return Curve(np.arange(len(heights)), heights, "state", names)


def _finish(ax: Axes, curve: Curve, relation: str, label: str | None) -> None:
    ax.set(xlabel=f"{curve.what} k", ylabel=f"P({curve.what} {relation} k)")
    tick_whole_numbers(ax.xaxis)
    if curve.names is not None:
        tick_labels(ax.xaxis, curve.names)
        ax.set(xlabel="state", ylabel="probability" if relation == "=" else "P(a later state)")
    if label is not None:
        ax.legend(fontsize="small")

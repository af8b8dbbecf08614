"""The stationary distribution and its tail."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from smc.errors import InvalidOptionError, SizeLimitError
from smc.finite import FiniteDistribution
from smc.formats._assembly.parts import checked_count, is_distribution
from smc.plots._figure import axes, tick_whole_numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_BARS, _MAX_POINTS, _MAX_LABELS = 80, 1000, 20
_FEWEST_LEVELS, _LEVELS_OF_LONG_TAIL = 6, 10_000


def distribution(
    pi: Any,
    *,
    levels: int | None = None,
    log: bool = False,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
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
    points = _points(pi, levels, 1e-3)
    finite = isinstance(pi, FiniteDistribution)
    heights = pi.pi[points] if finite else pi.pmf(points)
    ax = axes(ax)
    if len(points) <= _MAX_BARS:
        ax.bar(points, heights, label=label, alpha=None if label is None else 0.6)
    else:
        ax.plot(points, heights, label=label, lw=0.8 if finite else None)
    if log:
        ax.set_yscale("log", nonpositive="clip" if len(points) <= _MAX_BARS else "mask")
    else:
        ax.update_datalim([(0, 0)])
        ax.autoscale_view()
    _finish(ax, pi, "=", label)
    if finite and pi.chain.labels is not None and len(points) <= _MAX_LABELS:
        names = [str(name)[:24].replace("$", r"\$") for name in pi.chain.labels[: len(points)]]
        ax.set_xticks(points, names, rotation=90 if sum(map(len, names)) > 50 else 0)
        ax.set(xlabel="state", ylabel="probability")
    return ax


def tail(
    pi: Any, *, levels: int | None = None, label: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw P(level > k) on a logarithmic scale, where a geometric tail is a straight line.

    The arguments are those of `distribution`. By default the curve runs down to 1e-10.

    Examples
    --------
    >>> import smc
    >>> from smc import plots
    >>> pi = smc.stationary(smc.QBD([[2.0]], [[-3.0]], [[1.0]]))
    >>> plots.tail(pi, levels=3).lines[0].get_ydata()
    array([0.5  , 0.25 , 0.125])
    """
    points = _points(pi, levels, 1e-10)
    if isinstance(pi, FiniteDistribution):
        heights = np.append(np.cumsum(pi.pi[:0:-1])[::-1], 0)[points]
    else:
        heights = pi.sf(points)
    ax = axes(ax)
    ax.plot(points, heights, marker="o" if len(points) <= _MAX_BARS else None, ms=3, label=label)
    if (heights > 0).any():
        ax.set_yscale("log", nonpositive="mask")
    ax.grid(alpha=0.3)
    _finish(ax, pi, ">", label)
    return ax


def _points(pi: Any, levels: int | None, tail_mass: float) -> NDArray[np.int64]:
    if not is_distribution(pi):
        raise InvalidOptionError(
            f"this picture is of a distribution, not a {type(pi).__name__}. "
            "Call smc.stationary first."
        )
    levels = checked_count("levels", levels, 10**15)
    if isinstance(pi, FiniteDistribution):
        return np.arange(min(levels or len(pi.pi), len(pi.pi)))
    try:
        levels = levels or max(int(pi.ppf(1 - tail_mass)) + 1, _FEWEST_LEVELS)
    except SizeLimitError:
        levels = _LEVELS_OF_LONG_TAIL
    return np.linspace(0, levels - 1, min(levels, _MAX_POINTS)).round().astype(np.int64)


def _finish(ax: "Axes", pi: Any, relation: str, label: str | None) -> None:
    what = "state" if isinstance(pi, FiniteDistribution) else "level"
    ax.set(xlabel=f"{what} k", ylabel=f"P({what} {relation} k)")
    tick_whole_numbers(ax.xaxis)
    if label is not None:
        ax.legend(fontsize="small")

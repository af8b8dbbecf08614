"""Pictures against time: a measure, a passage time and a random path."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.arguments import require_choice
from smc._core.distribution import Discrete, Distribution
from smc._core.states import StateDistribution
from smc.chains import FiniteChain
from smc.errors import InvalidOptionError
from smc.plots._figure import axes, curve_style, literal, tick_labels, tick_whole_numbers
from smc.timing import FluidPath, Path
from smc.timing._arguments import checked_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

_CURVES = {"cdf": "P(T ≤ t)", "sf": "P(T > t)", "pdf": "density", "pmf": "P(T = t)"}
_POINTS, _MOST_STATES = 200, 8


def against_time(
    distributions: Sequence[Any],
    measure: Callable[[Any], float] | None = None,
    *,
    log: bool = False,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a measure of transient distributions against their times.

    Parameters
    ----------
    distributions : list
        As `smc.transient` gives it for several times.
    measure : callable, optional
        A function of one distribution. By default the mean level; or, if the states have labels
        that are no whole numbers, the probabilities of the eight likeliest.
    log : bool, optional
        Use a logarithmic scale for the measure.
    label : str, optional
        For the legend, where several curves share the axes.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import smc
    >>> from smc import plots
    >>> later = smc.transient(smc.QBD(2, -3, 1), (20, 0), [0, 5, 1000])
    >>> plots.against_time(later).lines[0].get_ydata().round(2)
    array([20., 15.,  1.])
    """
    given = list(distributions) if isinstance(distributions, Sequence) else []
    if not given or not all(map(_is_transient, given)):
        raise InvalidOptionError(
            "this picture is of a list of transient distributions. Call smc.transient with "
            "several times first."
        )
    given.sort(key=lambda each: each.time)
    chain = given[0].chain
    curves: list[tuple[str | None, Any]]
    if measure is not None:
        name, curves = "measure", [(label, [measure(each) for each in given])]
    elif has_levels(chain):
        name = "mean state" if isinstance(chain, FiniteChain) else "mean level"
        curves = [(label, [each.mean() for each in given])]
    else:
        name, prefix = "probability", "" if label is None else f"{label}: "
        curves = [
            (prefix + literal(str(chain.labels[state])), [each.pi[state] for each in given])
            for state in likeliest_states(given, _MOST_STATES)
        ]
    ax, times = axes(ax), np.array([each.time for each in given])
    for text, values in curves:
        ax.plot(times, np.array(values, float), label=text, **curve_style(ax, len(times)))
    _finish(ax, chain.time == "discrete", name, log)
    if len(times) > 2 and times[0] > 0 and np.median(times) < times[-1] / 30:
        ax.set_xscale("log")
    return ax


def _is_transient(value: object) -> bool:
    return isinstance(value, StateDistribution) and not value._is_stationary


def has_levels(chain: Any) -> bool:
    """Whether the states have levels, or whole numbers that serve as such."""
    labels = chain.labels if isinstance(chain, FiniteChain) else None
    return labels is None or all(isinstance(each, Integral) for each in labels)


def likeliest_states(distributions: Sequence[Any], count: int) -> list[int]:
    """The states whose largest probability over the times is largest, in their own order."""
    peaks = np.max([each.pi for each in distributions], axis=0)
    return sorted(np.argsort(-peaks, kind="stable")[:count].tolist())


def passage(
    time: Distribution,
    curve: str = "cdf",
    *,
    times: ArrayLike | None = None,
    log: bool = False,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the distribution of a passage time, or of any other time.

    Parameters
    ----------
    time : distribution
        As `smc.first_passage` gives it; or a waiting time, or a phase-type distribution.
    curve : {"cdf", "sf", "pdf", "pmf"}
        The last two both stand for whichever the time has.
    times : array_like, optional
        By default from 0 until 99% of the passages are over; 90% if their mean is infinite.
    log : bool, optional
        Use a logarithmic scale for the probabilities.
    label : str, optional
        For the legend, where several curves share the axes.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import smc
    >>> from smc import plots
    >>> busy = smc.first_passage(smc.QBD(2, -3, 1), (1, 0), 0)
    >>> round(float(plots.passage(busy).lines[0].get_ydata()[-1]), 6)
    0.99
    """
    if not isinstance(time, Distribution):
        raise InvalidOptionError(
            f"this picture is of the distribution of a time, not a {type(time).__name__}. "
            "Call smc.first_passage first."
        )
    require_choice("curve", curve, _CURVES)
    discrete = isinstance(time, Discrete)
    if curve in ("pdf", "pmf"):
        curve = "pmf" if discrete else "pdf"
    if times is None:
        share = (1 - time._missing) * (0.99 if np.isfinite(time.mean()) else 0.9)
        end = max(float(time.ppf(share)), 0.0) or 1.0
        points = np.linspace(0, end, _POINTS)
        points = np.unique(points.round()) if discrete else points
    else:
        points = np.sort(checked_times(times, "discrete" if discrete else "continuous").ravel())
    ax = axes(ax)
    style = curve_style(ax, len(points))
    if discrete and curve != "pmf":
        style["drawstyle"] = "steps-post"
    ax.plot(points, getattr(time, curve)(points), label=label, **style)
    _finish(ax, discrete, _CURVES[curve], log)
    return ax


def path(path: Path | FluidPath, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw a random path: its level, or its state, against time.

    Parameters
    ----------
    path : Path or FluidPath
        As `smc.simulate` gives it.
    label : str, optional
        For the legend, where several paths share the axes.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import smc
    >>> from smc import plots
    >>> plots.path(smc.simulate(smc.QBD(2, -3, 1), (0, 0), 100, rng=1)).get_ylabel()
    'level'
    """
    if isinstance(path, FluidPath):
        ax = axes(ax)
        ax.plot(*path.corners(), label=label, linewidth=1, **curve_style(ax, len(path)))
        _finish(ax, False, "fluid level", log=False)
        return ax
    if not isinstance(path, Path):
        raise InvalidOptionError(
            f"this picture is of a path, not a {type(path).__name__}. Call smc.simulate first."
        )
    chain, finite = path.chain, isinstance(path.chain, FiniteChain)
    heights = path.states if finite else path.levels
    if finite and chain.labels is not None and has_levels(chain):
        heights = np.array(chain.labels)[heights]
    ax = axes(ax)
    style = curve_style(ax, len(path))
    ax.plot(path.times, heights, label=label, drawstyle="steps-post", linewidth=1, **style)
    _finish(ax, chain.time == "discrete", "state" if finite else "level", log=False)
    if has_levels(chain):
        tick_whole_numbers(ax.yaxis)
    else:
        tick_labels(ax.yaxis, chain.labels)
    return ax


def _finish(ax: Axes, discrete: bool, name: str, log: bool) -> None:
    ax.set(xlabel="steps t" if discrete else "time t", ylabel=name)
    if discrete:
        tick_whole_numbers(ax.xaxis)
    if log:
        ax.set_yscale("log", nonpositive="mask")
    ax.grid(True, alpha=0.3)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
